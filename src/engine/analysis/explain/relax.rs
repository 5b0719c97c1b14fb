//! Looks for the least change to a query that gives it a community.
//!
//! Each field is tried alone. If none will do, all are loosened together until there is a community,
//! and each is then taken back as far as it will go. Loose queries are the dear ones, so every climb
//! starts near the query as given. What is offered has been searched just as registering it would.

use serde_json::{Value, json};

use super::ladders::{Ladder, ladders};
use super::{FieldChange, Relaxation, size_in_words};
use crate::engine::model::Query;
use crate::engine::monitor::Monitor;
use crate::engine::search::{self, Rules, Solution, StepBudget, World};
use crate::engine::window::Counts;

const MOST_OFFERED: usize = 3;
/// The budget for seeing whether a query has any community at all.
const GLANCE: u64 = 1_000_000;
/// What counting one visit costs, in steps.
const COUNT_VISIT: u64 = 20;

/// How many rungs up each ladder a query is. 0 leaves the field as it was given.
type Heights = Vec<usize>;

struct Climber<'a> {
    monitor: &'a Monitor,
    given: Value,
    ladders: Vec<Ladder>,
    work: StepBudget,
    /// The counts of the last window tried that the monitor does not keep.
    counted: Option<Counts>,
}

/// The relaxations to offer, and whether the work sufficed.
pub fn relaxations(monitor: &Monitor, query: &Query, work: StepBudget) -> (Vec<Relaxation>, bool) {
    let mut climber = Climber { monitor, given: json!(query), ladders: Vec::new(), work, counted: None };
    climber.ladders = climber.in_world(query, |world, _| ladders(query, monitor.window().history(), world));
    let fields = climber.ladders.len();

    let reserve = climber.work.left / 2;
    climber.work.spend(reserve);
    let alone = |field: usize| {
        let (mut heights, top) = (vec![0; fields], climber.ladders[field].rungs.len());
        heights[field] = climber.lowest(&heights, field, 1, top + 1);
        // Thresholds come before keywords and windows, and then the nearer value before the farther.
        (heights[field] <= top).then(|| (!climber.ladders[field].field.is_threshold(), heights[field], heights))
    };
    let mut singles: Vec<_> = (0..fields).rev().filter_map(alone).collect();
    singles.sort_by_key(|&(drastic, height, _)| (drastic, height));
    let sufficed = climber.work.left > 0;
    climber.work.left += reserve;

    let mut offers: Vec<_> = singles.iter().filter_map(|(.., it)| climber.offer(it)).take(MOST_OFFERED).collect();
    if offers.is_empty() {
        offers.extend(climber.together().and_then(|heights| climber.offer(&heights)));
    }
    (offers, sufficed && climber.work.left > 0)
}

impl Climber<'_> {
    fn in_world<T>(&mut self, query: &Query, search: impl FnOnce(World<'_>, &mut StepBudget) -> T) -> T {
        let (window, network) = (self.monitor.window(), self.monitor.network());
        let counts = window.counts(query.window).unwrap_or_else(|| {
            self.counted.take_if(|counts| counts.length != query.window);
            self.counted.get_or_insert_with(|| {
                self.work.spend(COUNT_VISIT * window.visit_count() as u64);
                window.count_once(query.window, network)
            })
        });
        search(World { network, counts }, &mut self.work)
    }

    fn changes(&self, heights: &[usize]) -> impl Iterator<Item = FieldChange> {
        self.ladders.iter().zip(heights).filter_map(|(Ladder { field, rungs }, height)| {
            let to = rungs[height.checked_sub(1)?].clone();
            Some(FieldChange { field: *field, from: self.given[field.name()].clone(), to })
        })
    }

    /// The loosened query and its answer, if it has a community.
    fn search(&mut self, heights: &[usize], budget: u64) -> Option<(Query, Solution)> {
        let mut record = self.given.clone();
        self.changes(heights).for_each(|change| record[change.field.name()] = change.to);
        let query = Query::from_json(&record).ok()?;
        let found =
            self.in_world(&query, |world, work| Some(search::search(&Rules::of(&query, world)?, world, budget, work)))?;
        (!found.users.is_empty()).then_some((query, found))
    }

    fn works(&mut self, heights: &[usize]) -> bool {
        self.work.left > 0 && self.search(heights, GLANCE.min(self.monitor.budget())).is_some()
    }

    /// The least height of one field, from `low` up to but not including `high`, that works. Otherwise `high`.
    fn lowest(&mut self, heights: &[usize], field: usize, mut low: usize, mut high: usize) -> usize {
        let (mut heights, mut stride) = (heights.to_vec(), Some(1));
        while low < high {
            heights[field] = stride.map_or(low.midpoint(high), |stride| (low + stride - 1).min(high - 1));
            if self.works(&heights) {
                (high, stride) = (heights[field], None);
            } else {
                (low, stride) = (heights[field] + 1, stride.map(|stride| 2 * stride));
            }
        }
        high
    }

    fn together(&mut self) -> Option<Heights> {
        // Eighths of each ladder: first of the thresholds alone, and then of every field.
        let steps = [(1, 0), (2, 0), (4, 0), (6, 0), (8, 0), (8, 2), (8, 4), (8, 8)];
        let mut heights = steps.into_iter().find_map(|(thresholds, others)| {
            let height =
                |it: &Ladder| (it.rungs.len() * if it.field.is_threshold() { thresholds } else { others }).div_ceil(8);
            let heights: Heights = self.ladders.iter().map(height).collect();
            self.works(&heights).then_some(heights)
        })?;
        for field in 0..heights.len() {
            heights[field] = self.lowest(&heights, field, 0, heights[field]);
        }
        Some(heights)
    }

    fn offer(&mut self, heights: &[usize]) -> Option<Relaxation> {
        let (query, found) = self.search(heights, self.monitor.budget())?;
        let changes: Vec<_> = self.changes(heights).collect();
        let words: Vec<_> = changes.iter().map(FieldChange::in_words).collect();
        let (user_count, place_count) = (found.users.len(), found.places.len());
        let description = format!("with {}: {}", words.join(", "), size_in_words(user_count, place_count));
        Some(Relaxation { changes, user_count, place_count, description, query })
    }
}

impl super::Rule {
    fn is_threshold(self) -> bool {
        !matches!(self, Self::Keywords | Self::Window)
    }
}

impl FieldChange {
    fn in_words(&self) -> String {
        let shown = |value: &Value| match value {
            Value::Null => "unlimited".to_owned(),
            Value::String(text) => text.clone(),
            other => other.as_f64().map_or_else(|| other.to_string(), |number| number.to_string()),
        };
        match (self.from.as_array(), self.to.as_array()) {
            (Some(from), Some(to)) if to.len() > from.len() => format!("{} added to keywords", json!(to[from.len()..])),
            _ => format!("{} {} instead of {}", self.field.name(), shown(&self.to), shown(&self.from)),
        }
    }
}
