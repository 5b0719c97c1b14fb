//! A group that is too large for a topic is held back, and its query's other groups go on.
//!
//! Part of a split or a merge would leave a user in two groups or in none. So a group that trades members with one that
//! is held back is held back too.

use std::collections::{BTreeMap, HashMap};

use super::{Publishing, Steps};
use crate::daemon::worker::state::epoch::Update;
use crate::engine::model::{Answer, Change, Community, quoted};
use crate::engine::monitor::Report;

/// A bound on the bytes of a record that are not in its lists, and on what escaping makes of each byte of those.
const OTHER_BYTES: usize = 2_000;
const BYTES_PER_BYTE: usize = 6;

/// What may be published of a query's groups.
pub(super) enum Fitting {
    All,
    /// The rest are held back, for this reason.
    Part(String),
    /// All would fit again, but the monitor has gone on from groups that subscribers never knew.
    AfterResuming,
}

impl Publishing<'_> {
    /// Adds the answers that have been held back to a report, unless it has later ones.
    pub(super) fn with_held_answers(&self, query: &str, mut report: Report) -> Report {
        let Some(held) = self.epoch.held.get(query) else { return report };
        let Some(at) = report.answers.first().map(|answer| answer.at) else { return report };
        let answers = held.iter().map(|answer| Answer { at, ..answer.clone() }).chain(report.answers);
        let latest: BTreeMap<String, Answer> = answers.map(|answer| (answer.query.clone(), answer)).collect();
        report.answers = latest.into_values().collect();
        report
    }

    /// Takes the steps that must be held back out of a query's.
    pub(super) fn hold_oversized(&mut self, query: &str, steps: &mut Steps) -> Fitting {
        let was_holding = self.epoch.held.remove(query).is_some();
        let problems: Vec<Option<String>> = steps.iter().map(|step| self.why_too_large(step)).collect();
        let Some(problem) = problems.iter().flatten().next().cloned() else {
            return if was_holding { Fitting::AfterResuming } else { Fitting::All };
        };
        let each_place = self.catalog.evaluated_query(query).is_some_and(|query| query.each_place);
        let mut is_held =
            with_trading_partners(steps, problems.iter().map(Option::is_some).collect(), each_place).into_iter();
        let held = steps.extract_if(.., |_| is_held.next() == Some(true)).map(|(community, _)| community.answer);
        self.epoch.held.insert(query.to_owned(), held.collect());
        Fitting::Part(problem)
    }

    fn why_too_large(&self, step: &(Community, Change)) -> Option<String> {
        let (Community { answer, .. }, change) = step;
        let ids = [&answer.users, &answer.places, &change.users_removed, &change.places_removed].into_iter().flatten();
        let at_most = OTHER_BYTES + BYTES_PER_BYTE * ids.map(|id| id.len() + 1).sum::<usize>();
        if answer.group_of.is_none() || self.epoch.limits.iter().all(|&limit| at_most <= limit) {
            return None;
        }
        let records = self.records_of(&[Update::of(step.clone()).without_reasons()], &[], 0);
        let problem = self.problem_with_size(&records)?;
        Some(format!("the group {}, of {} members, is held back: {problem}", quoted(&answer.query), answer.users.len()))
    }
}

/// Marks every step that a moving user links to one that is marked.
fn with_trading_partners(steps: &Steps, mut is_marked: Vec<bool>, each_place: bool) -> Vec<bool> {
    let moves = |at: usize| {
        let (Community { answer, .. }, change) = &steps[at];
        let place = answer.places.first().or(change.places_removed.first()).filter(|_| each_place);
        change.users_added.iter().chain(&change.users_removed).map(move |user| (user, place))
    };
    let mut steps_of: HashMap<_, Vec<usize>> = HashMap::new();
    for at in 0..steps.len() {
        moves(at).for_each(|mover| steps_of.entry(mover).or_default().push(at));
    }
    let mut unread: Vec<usize> = (0..steps.len()).filter(|&at| is_marked[at]).collect();
    while let Some(at) = unread.pop() {
        for partner in moves(at).flat_map(|mover| steps_of.remove(&mover)).flatten() {
            if !std::mem::replace(&mut is_marked[partner], true) {
                unread.push(partner);
            }
        }
    }
    is_marked
}
