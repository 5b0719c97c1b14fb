//! What a stage did to a user, in words and numbers.

use hashbrown::HashSet;

use super::stages::{Funnel, figure, visits_asked};
use super::{Ending, Rule, Verdict};
use crate::engine::blame::{Conflicts, VisitTests};
use crate::engine::model::{count, quoted};
use crate::engine::network::{PlaceIx, UserIx, influence_of};
use crate::engine::search::{Criteria, Rules, Solution, visited_places};
use crate::engine::storage::Dense;
use crate::engine::window::Tally;

pub fn total<'a>(tallies: impl Iterator<Item = &'a Tally>) -> u64 {
    tallies.map(|tally| u64::from(tally.count)).sum()
}

fn visits(number: u64) -> String {
    count(number as usize, "visit")
}

pub fn size_in_words(users: usize, places: usize) -> String {
    format!("{} at {}", count(users, "member"), count(places, "place"))
}

/// Such as "1 is needed" or "5 are needed".
fn needed(number: u64) -> String {
    format!("{number} {} needed", if number == 1 { "is" } else { "are" })
}

impl Funnel<'_> {
    /// Why the answer is empty, if it is.
    pub fn ending(&self) -> Option<Ending> {
        let stage = self.ended_at?;
        let rule = self.left[stage].0;
        let Some(rules) = &self.rules else {
            return Some(Ending { rule, reason: format!("{} is unknown or has no friends", quoted(&self.query.user)) });
        };
        let friends = self.friends_left(stage - 1, rules.seed);
        let before = self.left[stage - 1].1.count_ones(..);
        let reason = if rule == Rule::Search {
            format!("the budget ran out among {}; a larger one may find a community", count(before, "candidate"))
        } else if let Some(failure) = self.failure(stage, rules.seed, rules) {
            format!("the seed {failure}")
        } else if let Some(failures) =
            friends.iter().map(|&it| self.failure(stage, it, rules)).collect::<Option<Vec<_>>>()
            && let Some((friend, failure)) =
                friends.iter().zip(failures).max_by_key(|&(&it, _)| self.nearness_to_passing(rule, it))
        {
            let who = quoted(self.world.network.users.name(*friend));
            match friends.len() {
                1 => format!("the seed's one remaining friend, {who}, {failure}"),
                many => format!("all {many} of the seed's remaining friends fail; {who}, for one, {failure}"),
            }
        } else {
            let unmet = Self::unmet(rule, rules);
            format!("among the {before} candidates left, no group around the seed gives each member {unmet}")
        };
        Some(Ending { rule, reason })
    }

    /// What a rule from `k` on asks for each member.
    pub fn unmet(rule: Rule, rules: &Criteria) -> String {
        let condition = match rule {
            Rule::MinPlaceVisits => format!("at places that average {}", figure(rules.thresholds.place_average)),
            Rule::MaxDistanceM => format!("at places within {} m of everyone", rules.max_distance_m.unwrap_or(0.0)),
            Rule::SharedPlaces => "at places that link them all".to_owned(),
            _ => format!("and a friendship in {}", count(rules.thresholds.triangles, "triangle")),
        };
        format!("{} {condition}", visits_asked(rules))
    }

    /// Orders the friends who fail a rule by how near they came, and then by id.
    fn nearness_to_passing(&self, rule: Rule, user: UserIx) -> impl Ord {
        let influence_cost = if rule == Rule::MinInfluence { self.influence_costs[user.index()] } else { 0 };
        let name = self.world.network.users.name(user);
        (std::cmp::Reverse(influence_cost), total(self.wanted_tallies(user)), std::cmp::Reverse(name))
    }

    /// Why a user is in the answer, or is not.
    pub fn verdict(&self, id: &str) -> Verdict {
        let out = |rule, reason: String| Verdict::outside(id, rule, reason);
        let unknown = || out(Rule::User, "is unknown or has no friends".to_owned());
        let Some(rules) = &self.rules else {
            let tests = VisitTests::new(self.query, self.criteria.clone(), self.world);
            return match tests.failure_with_no_seed(id, &self.query.user) {
                Rule::User => unknown(),
                Rule::Seed => out(Rule::Seed, "has no seed to be a friend of".to_owned()),
                rule => out(rule, "has too few visits, and no seed to be a friend of".to_owned()),
            };
        };
        let Some(user) = self.world.network.befriended(id) else { return unknown() };
        if self.has(self.left.len() - 1, user) {
            return Verdict::inside(id, self.merits(user, rules));
        }
        let Some(&rule) = self.blamed.get(&user) else {
            let (rule, conflict) = self.conflict(user, &self.found);
            let is_in_rival = self.rival.as_ref().is_some_and(|rival| rival.users.contains(&user));
            let standing = if is_in_rival { "is in the larger rival" } else { "is a candidate" };
            return out(rule, format!("{standing}, but cannot join this community: {conflict}"));
        };
        if rule == Rule::Seed {
            return out(rule, "passes their own tests, but the seed does not, and so there is no community".to_owned());
        }
        let stage = self.stage_of(rule);
        let otherwise = match rule {
            _ if self.ended_at == Some(stage) => "has no community to be in, since this rule ends it",
            Rule::K => "is not joined to the seed by friendships close enough",
            _ => "is tied to the seed only through friends or places that this rule removes",
        };
        out(rule, self.failure(stage, user, rules).unwrap_or_else(|| otherwise.to_owned()))
    }

    /// How a user who was left before a stage fails it on their own account, if they do.
    pub fn failure(&self, stage: usize, user: UserIx, rules: &Rules) -> Option<String> {
        let query = self.query;
        let thresholds = rules.thresholds;
        let enough = needed(rules.visits_needed(user));
        let short = |tallies: u64| (tallies < rules.visits_needed(user)).then(|| visits(tallies));
        match self.left[stage].0 {
            _ if self.has(stage, user) => None,
            Rule::User | Rule::Search | Rule::Seed => None,
            Rule::MaxHops => Some(match self.hops[user.index()] {
                u32::MAX => "is not connected to the seed by any friendships".to_owned(),
                hops => format!("is {hops} hops from the seed, and the limit is {}", query.max_hops),
            }),
            Rule::MinInfluence if query.is_every_group() => {
                Some(format!("has no friendship with an influence of {} either way", query.min_influence))
            }
            Rule::MinInfluence => {
                let influence = figure(influence_of(self.influence_costs[user.index()]));
                Some(format!("is influenced by {influence}, and {} is needed", query.min_influence))
            }
            Rule::Window => Some(format!("visited no known place in the last {}", query.window)),
            Rule::Keywords => {
                let elsewhere = visits(total(self.known_tallies(user)));
                Some(format!("made {elsewhere} in the last {}, but none to a place with a keyword", query.window))
            }
            Rule::Places => {
                let elsewhere = visits(total(self.keyword_tallies(user)));
                let kind = if query.keywords.is_empty() { "" } else { " to places with a keyword" };
                Some(format!("made {elsewhere}{kind} in the last {}, but none to a listed place", query.window))
            }
            Rule::MinUserVisits => {
                let places = if query.places.is_empty() { "places with a keyword" } else { "the listed places" };
                Some(format!("made {} to {places}, and {enough}", short(total(self.wanted_tallies(user)))?))
            }
            Rule::EachPlace => {
                Some(format!("made at most {} to any one place, and {enough}", short(self.most_at_one_place(user))?))
            }
            Rule::K => self.truss_failure(&self.friends_left(stage - 1, user), "candidates"),
            Rule::MinPlaceVisits => {
                let mine: HashSet<PlaceIx> = self.wanted_tallies(user).map(|tally| tally.place).collect();
                let anyones =
                    self.left[stage - 1].1.ones().flat_map(|other| self.world.counts.of(UserIx::from_index(other)));
                let there: Vec<_> = anyones.filter(|tally| mine.contains(&tally.place)).collect();
                let popular: HashSet<_> =
                    there.iter().filter(|it| !thresholds.is_below_average(it.count)).map(|it| it.place).collect();
                let usable = short(total(self.wanted_tallies(user).filter(|tally| popular.contains(&tally.place))))?;
                let (average, most) = (figure(thresholds.place_average), there.iter().map(|tally| tally.count).max()?);
                Some(if popular.is_empty() {
                    format!("goes only to places that can average at most {most}, and {average} is needed")
                } else {
                    format!("made {usable} to places that can average {average}, and {enough}")
                })
            }
            Rule::MaxDistanceM => self.distance_failure(user, rules),
            Rule::SharedPlaces => {
                let mine: HashSet<PlaceIx> = self.wanted_tallies(user).map(|tally| tally.place).collect();
                let others = || self.left[stage - 1].1.ones().filter(|&other| other != user.index());
                let theirs = others().flat_map(|other| self.world.counts.of(UserIx::from_index(other)));
                let alone = theirs.map(|tally| tally.place).all(|place| !mine.contains(&place));
                alone.then(|| "shares no place with any other candidate".to_owned())
            }
        }
    }

    /// How a user with these friends, in ascending order, has too few of them or too few in common.
    fn truss_failure(&self, friends: &[UserIx], whom: &str) -> Option<String> {
        let triangles = self.criteria.thresholds.triangles;
        let k = self.query.k;
        let among = format!("has {} among the {whom}", count(friends.len(), "friend"));
        if friends.len() <= triangles {
            return Some(format!("{among}, and with k = {k}, {}", needed(triangles as u64 + 1)));
        }
        let common = |&friend| self.world.triangles(self.criteria.thresholds).count(friends, friend);
        let most = friends.iter().map(common).max().filter(|&most| most < triangles)?;
        Some(format!(
            "{among}, but at most {most} in common with any of them, and with k = {k}, {}",
            needed(triangles as u64)
        ))
    }

    /// The mean distance from where a user goes to each of some places.
    fn metres_from(&self, user: UserIx) -> impl Fn(PlaceIx) -> f64 {
        let network = self.world.network;
        let visited = visited_places(user, self.world);
        move |place| network.site(place).map_or(0.0, |site| network.distances.mean_metres(&visited, site))
    }

    /// How a user's own places, or the seed's, are too far from the user or the seed.
    fn distance_failure(&self, user: UserIx, rules: &Rules) -> Option<String> {
        let limit_m = rules.max_distance_m?;
        let cases = [
            (user, user, "their own places are too far from the rest of where they go"),
            (user, rules.seed, "their places are too far from where the seed goes"),
            (rules.seed, user, "the seed's places are too far from where they go"),
        ];
        cases.into_iter().find_map(|(visitor, from, problem)| {
            let (metres, enough) = (self.metres_from(from), rules.visits_needed(visitor));
            let mut places: Vec<_> = self.wanted_tallies(visitor).map(|it| (metres(it.place), it.count)).collect();
            places.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut so_far = 0;
            let (needed_m, _) = places.into_iter().find(|&(_, count)| {
                so_far += u64::from(count);
                so_far >= enough
            })?;
            let shortfall = if needed_m.is_finite() {
                format!("{} would count at {} m, and the limit is {limit_m} m", visits(enough), needed_m.ceil())
            } else {
                "no road joins them".to_owned()
            };
            (needed_m > limit_m).then(|| format!("is out of range, as {problem}: {shortfall}"))
        })
    }

    /// A user's tallies at a community's places.
    fn tallies_inside(&self, user: UserIx, community: &Solution) -> impl Iterator<Item = &Tally> {
        let places: HashSet<_> = community.places.iter().copied().collect();
        self.world.counts.of(user).iter().filter(move |tally| places.contains(&tally.place))
    }

    fn merits(&self, user: UserIx, rules: &Rules) -> String {
        let mut merits = vec![match self.hops[user.index()] {
            0 => "is the seed".to_owned(),
            hops => format!("is {} from the seed", count(hops as usize, "hop")),
        }];
        if let Some(&cost) = self.influence_costs.get(user.index()).filter(|_| user != rules.seed) {
            merits.push(format!("is influenced by {}", figure(influence_of(cost))));
        }
        let friends = self.friends_left(self.left.len() - 1, user).len();
        merits.push(format!("has {} among the members", count(friends, "friend")));
        if rules.max_distance_m.is_some() {
            let farthest_m = self.found.places.iter().copied().map(self.metres_from(user)).fold(0.0, f64::max);
            merits.push(format!("is within {} m of every place", farthest_m.ceil()));
        }
        let made = visits(total(self.tallies_inside(user, &self.found)));
        let places = self.tallies_inside(user, &self.found).count();
        format!("{}, and made {made} to {places} of the community's places", merits.join(", "))
    }

    /// What stands between a candidate and a community.
    pub fn conflict(&self, user: UserIx, community: &Solution) -> (Rule, String) {
        let thresholds = self.criteria.thresholds;
        let conflicts = Conflicts::new(community, &self.criteria, self.world);
        let rule = conflicts.rule_of(user);
        let words = match rule {
            Rule::Search => "none was found".to_owned(),
            Rule::K => {
                let friends = self.world.triangles(thresholds).friends(user, |friend| conflicts.is_member(friend));
                let failure = self.truss_failure(&friends, "members");
                failure.unwrap_or_else(|| "is not joined to it by friendships close enough".to_owned())
            }
            Rule::MaxDistanceM => {
                let most_m = community.places.iter().copied().map(self.metres_from(user)).fold(0.0, f64::max).ceil();
                let (far, all) = (conflicts.places_too_far(user), count(community.places.len(), "place"));
                format!("is too far from {far} of its {all}, at up to {most_m} m")
            }
            Rule::MinPlaceVisits => {
                let (spoiled, average) = (conflicts.averages_spoiled(user), figure(thresholds.place_average));
                format!("would pull the average at {spoiled} of its places below {average}")
            }
            _ => {
                let enough = needed(self.criteria.visits_needed(user));
                format!("made {} to its places, and {enough}", visits(conflicts.visits(user)))
            }
        };
        (rule, words)
    }
}
