//! Decides which answer is explained, and puts its explanation together.

use hashbrown::HashSet;

use super::every_group::{GroupFunnel, has_member};
use super::reasons::size_in_words;
use super::stages::Funnel;
use super::{Ending, Explanation, MAX_USERS, Rule, Verdict, relax};
use crate::engine::analysis::GroupSizes;
use crate::engine::model::{Answer, FieldError, Query, check_id, quoted};
use crate::engine::monitor::Monitor;
use crate::engine::network::{DisplayNames, Network, UserIx};
use crate::engine::search::{self, Criteria, Goal, StepBudget};

/// What subscribers were last told of the query that is explained.
#[derive(Debug, Clone, Copy)]
pub enum Published<'a> {
    /// It is asked once.
    Nothing,
    /// Its members. They matter only with `follow`.
    Members(&'a [String]),
    /// Its groups that have members.
    Groups(&'a [Answer]),
}

/// Explains a query's answer, and why some users are in it or not. It makes up to eight searches under the usual budget,
/// or finds every group up to four times, and spends about so many steps more on looking for relaxations.
pub fn explain(
    monitor: &Monitor,
    query: &Query,
    published: Published<'_>,
    users: &[String],
    steps: u64,
) -> Result<Explanation, FieldError> {
    let users = &main_ids(users, monitor.network())?;
    let mut explanation = match published {
        Published::Groups(groups) if query.is_every_group() && !groups.is_empty() => {
            explain_groups(monitor, query, groups, users, steps)?
        }
        _ if query.is_every_group() => explain_groups(monitor, query, &monitor.search_all(query)?, users, steps)?,
        Published::Members(members) if query.follows() => explain_community(monitor, query, members, &[], users)?,
        _ => explain_community(monitor, query, &[], &[], users)?,
    };
    if explanation.ended_by.as_ref().is_some_and(|ending| ending.rule != Rule::User) {
        let (relaxations, complete) = relax::relaxations(monitor, query, StepBudget::new(steps));
        explanation.relaxations = relaxations;
        explanation.complete = complete;
    }
    Ok(with_names(explanation, query, monitor.network()))
}

/// Explains one of a query's `groups`, as the followed community of its seed among the users who are in no other.
pub fn explain_group(
    monitor: &Monitor,
    query: &Query,
    group: &Answer,
    groups: &[Answer],
    users: &[String],
    steps: u64,
) -> Result<Explanation, FieldError> {
    let users = &main_ids(users, monitor.network())?;
    let mut seeded = Query { id: group.query.clone(), follow: true, each_place: false, ..query.clone() };
    if query.each_place {
        seeded.places.clone_from(&group.places);
    }
    seeded.user = present_seed(monitor, &seeded, group, steps)?;
    let is_beside = |other: &&Answer| other.query != group.query && (!query.each_place || other.places == group.places);
    let others: Vec<&Answer> = groups.iter().filter(is_beside).collect();
    let taken: Vec<String> = others.iter().flat_map(|other| &other.users).cloned().collect();
    let mut explanation = explain_community(monitor, &seeded, &group.users, &taken, users)?;
    explanation.answer.group_of = Some(query.id.clone());
    explanation.answer.seed = Some(seeded.user);
    for verdict in &mut explanation.users {
        if let Some(other) = others.iter().find(|other| has_member(other, &verdict.user)) {
            let reason = format!("is in the group {}, which cannot join this one whole", quoted(&other.query));
            *verdict = Verdict::outside(&verdict.user, Rule::Search, reason);
        }
        let theirs = groups.iter().filter(|group| has_member(group, &verdict.user));
        verdict.groups = theirs.map(|group| group.query.clone()).collect();
    }
    Ok(with_names(explanation, query, monitor.network()))
}

fn with_names(mut explanation: Explanation, query: &Query, network: &Network) -> Explanation {
    let answers = || explanation.rival.iter().chain([&explanation.answer]);
    let users = answers().flat_map(|answer| answer.users.iter().chain(&answer.seed)).chain([&query.user]);
    explanation.names = network.names_of(users, answers().flat_map(|answer| &answer.places));
    for verdict in &mut explanation.users {
        verdict.name = network.user_name(&verdict.user).map(str::to_owned);
    }
    explanation
}

/// A member under whom a group is a community now. A change of seed alone is not published, so the last may be out of date.
fn present_seed(monitor: &Monitor, query: &Query, group: &Answer, steps: u64) -> Result<String, FieldError> {
    let total = &mut StepBudget::new(steps);
    monitor.in_world_of(query, |world| {
        let members = numbers_of(&group.users, world.network);
        let is_member: HashSet<UserIx> = members.iter().copied().collect();
        let criteria = Criteria::of(query, world).with_members(members.iter().copied());
        for id in group.seed.iter().chain(&group.users) {
            let Some(seed) = world.network.users.find(id).filter(|_| total.left > 0) else { continue };
            let rules = criteria.around(seed);
            let Some(kernel) = search::find_kernel(&rules, world, total) else { continue };
            let kernel =
                search::measure_kernel(kernel, &rules, world, search::Trim { budget: 0, keep: &members }, total);
            let outsiders: Vec<UserIx> = kernel.users.iter().copied().filter(|it| !is_member.contains(it)).collect();
            let goal = Goal { previous: &members, least_kept: members.len(), excluded: &outsiders, ..Goal::default() };
            // Members who are still a community are found whatever the budget.
            if search::solve(&kernel, goal, 1, u64::MAX).is_ok_and(|found| !found.users.is_empty()) {
                return id.clone();
            }
        }
        group.seed.clone().unwrap_or_default()
    })
}

/// The ids under which the users who are asked about are published.
fn main_ids(users: &[String], network: &Network) -> Result<Vec<String>, FieldError> {
    if users.len() > MAX_USERS {
        return Err(FieldError::new("users", format!("{} given; ask about at most {MAX_USERS}", users.len())));
    }
    users.iter().map(|user| check_id("users", user).map(|()| network.main_user_id(user).to_owned())).collect()
}

fn numbers_of(ids: &[String], network: &Network) -> Vec<UserIx> {
    ids.iter().filter_map(|id| network.users.find(id)).collect()
}

/// Explains the seed's community that keeps the most of `followed`, and has none of `taken`.
fn explain_community(
    monitor: &Monitor,
    query: &Query,
    followed: &[String],
    taken: &[String],
    users: &[String],
) -> Result<Explanation, FieldError> {
    monitor.in_world_of(query, |world| {
        let (previous, excluded) = (numbers_of(followed, world.network), numbers_of(taken, world.network));
        let goal = Goal { previous: &previous, excluded: &excluded, ..Goal::default() };
        let funnel = Funnel::new(query, world, goal, monitor.budget(), users);
        let ended_by = funnel.ending();
        let answer = funnel.found.answer(&query.id, monitor.now(), world.network);
        let rival = funnel.rival.as_ref().map(|rival| rival.answer(&query.id, monitor.now(), world.network));
        let summary = match &ended_by {
            Some(ending) => ending.in_words("community"),
            None if !followed.is_empty() => followed_in_words(&answer, followed, rival.as_ref()),
            None if query.follows() => {
                largest_in_words(&answer) + " With no members to follow, the answer is the largest."
            }
            None => largest_in_words(&answer),
        };
        Explanation {
            summary,
            answer,
            groups: None,
            rival,
            stages: funnel.stages(),
            users: users.iter().map(|user| funnel.verdict(user)).collect(),
            ended_by,
            relaxations: Vec::new(),
            warnings: world.network.warnings(query),
            complete: true,
            names: DisplayNames::default(),
        }
    })
}

/// `answers` are the groups, or one empty answer.
fn explain_groups(
    monitor: &Monitor,
    query: &Query,
    answers: &[Answer],
    users: &[String],
    steps: u64,
) -> Result<Explanation, FieldError> {
    let sizes = GroupSizes::of(answers);
    let groups = if sizes.groups == 0 { &[] } else { answers };
    let optimal = answers.iter().all(|answer| answer.optimal);
    monitor.in_world_of(query, |world| {
        let stages = GroupFunnel::new(query, world, groups, optimal, monitor.budget(), &mut StepBudget::new(steps));
        let ended_by = stages.ending();
        let doubt = if optimal { "" } else { " The budget left it unproven that none can grow, and none was missed." };
        let summary = match &ended_by {
            Some(ending) => ending.in_words("group"),
            None => format!("There {} {}.{doubt}", if sizes.groups == 1 { "is" } else { "are" }, sizes.in_words()),
        };
        let upper_bound = if optimal { 0 } else { world.network.users.len() };
        Explanation {
            answer: Answer { optimal, upper_bound, ..Answer::empty(&query.id, monitor.now()) },
            summary,
            groups: Some(sizes),
            rival: None,
            stages: stages.funnel.stages(),
            users: users.iter().map(|user| stages.verdict(user)).collect(),
            ended_by,
            relaxations: Vec::new(),
            warnings: world.network.warnings(query).into_iter().chain(sizes.warning()).collect(),
            complete: true,
            names: DisplayNames::default(),
        }
    })
}

impl Ending {
    /// `sought` is "community" or "group".
    pub fn in_words(&self, sought: &str) -> String {
        match self.rule {
            Rule::Search => format!("No {sought} was found: {}.", self.reason),
            rule => format!("No {sought}, because of {}: {}.", rule.name(), self.reason),
        }
    }
}

fn largest_in_words(answer: &Answer) -> String {
    let size = size_in_words(answer.users.len(), answer.places.len());
    if answer.optimal {
        format!("The largest community has {size}.")
    } else {
        format!("The largest community found has {size}; at most {} are possible.", answer.upper_bound)
    }
}

fn followed_in_words(answer: &Answer, followed: &[String], rival: Option<&Answer>) -> String {
    let mut words = format!("The followed community has {}", size_in_words(answer.users.len(), answer.places.len()));
    let kept = followed.iter().filter(|user| has_member(answer, user)).count();
    if kept < followed.len() {
        words += &format!(", and keeps {kept} of the {} followed", followed.len());
    }
    if !answer.optimal {
        words += "; the budget left it unproven that it is the best";
    }
    match rival {
        Some(rival) => {
            let size = size_in_words(rival.users.len(), rival.places.len());
            let lost = answer.users.iter().filter(|user| !has_member(rival, user)).count();
            // A rival that holds this whole community is kept from it only by the users whom other groups have.
            let cost =
                if lost > 0 { format!("lacks {lost} of these members") } else { "takes from other groups".into() };
            format!("{words}. A larger rival has {size}, but {cost}.")
        }
        None => words + ".",
    }
}
