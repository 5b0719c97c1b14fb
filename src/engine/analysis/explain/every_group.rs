//! The stages of a query with `"user": "*"`, and why a user is in a group or in none.
//!
//! With no seed, a stage keeps whoever could be a member under some seed. `max_hops` then removes nobody, and has no stage.

use std::cmp::Reverse;

use fixedbitset::FixedBitSet;

use super::reasons::total;
use super::stages::Funnel;
use super::{Ending, Rule, Verdict};
use crate::engine::analysis::seedless;
use crate::engine::blame::{rules_up_to, scope_failure};
use crate::engine::model::{Answer, Query, count, quoted};
use crate::engine::network::UserIx;
use crate::engine::search::{Scope, ScopeChecker, Solution, StepBudget, World};

/// The most groups that one verdict names.
const GROUPS_NAMED: usize = 3;

pub struct GroupFunnel<'a> {
    pub funnel: Funnel<'a>,
    groups: &'a [Answer],
}

impl<'a> GroupFunnel<'a> {
    /// `is_complete` says whether it is proven that no group was missed. `total` is for finding the rule that left none.
    pub fn new(
        query: &'a Query,
        world: World<'a>,
        groups: &'a [Answer],
        is_complete: bool,
        budget: u64,
        total: &mut StepBudget,
    ) -> Self {
        let members = groups.iter().flat_map(|group| &group.users).filter_map(|id| world.network.users.find(id));
        let mut funnel = Funnel::of_those_with_friends(query, members.clone(), world);
        let rules = funnel.criteria.clone();
        if rules.influence.is_some() {
            funnel.add(Rule::MinInfluence, |_, user| seedless::has_strong_tie(user, &rules, world));
        }
        funnel.test_visits();
        if query.each_place {
            funnel.add(Rule::EachPlace, |it, user| it.most_at_one_place(user) >= rules.visits_needed(user));
        }
        let has_two_friends = |stage| funnel.users_left(stage).any(|user| !funnel.friends_left(stage, user).is_empty());
        funnel.ended_at = (0..funnel.left.len()).find(|&stage| !has_two_friends(stage));

        let users = funnel.users_left(funnel.left.len() - 1).collect();
        let mut pools = seedless::pools(users, &rules, query.each_place, world);
        let stages = rules_up_to(&rules);
        for (position, (rule, so_far)) in stages.iter().enumerate() {
            seedless::peel(&mut pools, so_far, world, total);
            funnel.left.push((*rule, pools.iter().flat_map(|pool| &pool.users).map(|user| user.index()).collect()));
            if groups.is_empty() && is_complete && funnel.ended_at.is_none() {
                let is_last = position + 1 == stages.len();
                if is_last || seedless::has_community(&pools, so_far, world, budget, total) == Some(false) {
                    funnel.ended_at = Some(funnel.left.len() - 1);
                }
            }
        }
        funnel.left.push((Rule::Search, members.map(|user| user.index()).collect::<FixedBitSet>()));
        if !groups.is_empty() {
            // Published groups can trail the visits by a batch.
            funnel.ended_at = None;
        } else if funnel.ended_at.is_none() {
            funnel.ended_at = Some(funnel.left.len() - 1);
        }
        Self { funnel, groups }
    }

    /// Why there is no group, if there is none.
    pub fn ending(&self) -> Option<Ending> {
        let funnel = &self.funnel;
        let stage = funnel.ended_at?;
        let rule = funnel.left[stage].0;
        if rule == Rule::User {
            return Some(Ending { rule, reason: "nobody has a friend".to_owned() });
        }
        let (before, after) = (funnel.users_left(stage - 1).count(), funnel.users_left(stage).count());
        let (left, passed) = (count(before, "user"), funnel.describe(rule));
        let reason = if rule == Rule::Search {
            format!("the budget ran out among {}; a larger one may find a group", count(before, "candidate"))
        } else if rule >= Rule::K {
            let hops = count(funnel.criteria.max_hops as usize, "hop");
            let unmet = Funnel::unmet(rule, &funnel.criteria);
            format!("among the {before} candidates left, no group within {hops} of a seed gives each member {unmet}")
        } else if after > 0 {
            format!("{after} of the {left} left {passed}, and no two of them are friends")
        } else if rule == Rule::MinUserVisits {
            let most = funnel.users_left(stage - 1).map(|user| total(funnel.wanted_tallies(user))).max();
            format!("none of the {left} left {passed}, and the most is {}", most.unwrap_or(0))
        } else {
            format!("none of the {left} left {passed}")
        };
        Some(Ending { rule, reason })
    }

    /// Which groups a user is in, or why they are in none.
    pub fn verdict(&self, id: &str) -> Verdict {
        let funnel = &self.funnel;
        let theirs: Vec<&Answer> = self.groups.iter().filter(|group| has_member(group, id)).collect();
        if !theirs.is_empty() {
            let groups = theirs.iter().map(|group| group.query.clone()).collect();
            return Verdict { groups, ..Verdict::inside(id, self.membership(id, &theirs)) };
        }
        let Some(user) = funnel.world.network.befriended(id) else {
            return Verdict::outside(id, Rule::User, "is unknown or has no friends");
        };
        let last = funnel.left.len() - 1;
        let stage = (0..last).find(|&stage| !funnel.has(stage, user)).unwrap_or(last);
        let rule = funnel.left[stage].0;
        if let Some(failure) = funnel.failure(stage, user, &funnel.criteria.around(user)) {
            return Verdict::outside(id, rule, failure);
        }
        if let Some(end) = funnel.ended_at.filter(|&end| end <= stage) {
            return Verdict::outside(id, funnel.left[end].0, "has no group to be in, since this rule ends them all");
        }
        match rule {
            Rule::Search => self.candidate_in_no_group(id, user),
            Rule::K => Verdict::outside(id, rule, "has no friendship close enough with anyone who can be a member"),
            _ => Verdict::outside(id, rule, "depends on friends or places that this rule removes"),
        }
    }

    fn membership(&self, id: &str, theirs: &[&Answer]) -> String {
        let mut named = Vec::new();
        for group in theirs.iter().take(GROUPS_NAMED) {
            let role = if group.seed.as_deref() == Some(id) { "the seed, and one" } else { "one" };
            let members = count(group.users.len(), "member");
            let place = match &group.places[..] {
                [only] => quoted(only),
                all => count(all.len(), "place"),
            };
            named.push(format!("{role} of the {members} of {}, at {place}", quoted(&group.query)));
        }
        if theirs.len() > GROUPS_NAMED {
            named.push(format!("in {} more", theirs.len() - GROUPS_NAMED));
        }
        format!("is {}", named.join(", and "))
    }

    /// For a user who passes every stage: what keeps them from the group in which they have the most friends.
    fn candidate_in_no_group(&self, id: &str, user: UserIx) -> Verdict {
        let world = self.funnel.world;
        let network = world.network;
        let friends: Vec<&str> = network.friendships.of(user).iter().map(|&it| network.users.name(it)).collect();
        let friends_in = |group: &Answer| friends.iter().filter(|friend| has_member(group, friend)).count();
        let alone = "is a candidate, but makes no community with the others who are in no group";
        let Some(group) =
            self.groups.iter().min_by_key(|group| Reverse(friends_in(group))).filter(|it| friends_in(it) > 0)
        else {
            return Verdict::outside(id, Rule::Search, format!("{alone}, and has no friend in any group"));
        };
        let seed = group.seed.as_ref().and_then(|seed| network.users.find(seed));
        let rules = self.funnel.criteria.around(seed.unwrap_or(user));
        let (rule, conflict) = match scope_failure(user, &mut ScopeChecker::new(&mut Scope::default(), &rules, world)) {
            Some(Rule::MaxHops) => {
                (Rule::MaxHops, format!("is more than {} from its seed", count(rules.max_hops as usize, "hop")))
            }
            Some(rule) => (rule, format!("is influenced by less than {} by its seed", self.funnel.query.min_influence)),
            None => self.funnel.conflict(user, &Solution::of(group, network)),
        };
        let nearest = format!("{}, which has {} of theirs", quoted(&group.query), count(friends_in(group), "friend"));
        Verdict::outside(id, rule, format!("{alone}, and cannot join {nearest}: {conflict}"))
    }
}

pub fn has_member(group: &Answer, user: &str) -> bool {
    group.users.binary_search_by(|member| member.as_str().cmp(user)).is_ok()
}
