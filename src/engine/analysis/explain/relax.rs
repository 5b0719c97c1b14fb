//! Looks for the least change to a query that gives it a community.
//!
//! Each field is tried alone. If none will do, all are loosened together until there is a community,
//! and each is then taken back as far as it will go. Loose queries are the dear ones, so every search
//! starts near the query as given. What is offered has been searched just as registering it would.

use serde_json::{Value, json};

use super::looser_values::{LooserValues, looser_values};
use super::reasons::size_in_words;
use super::{FieldChange, Relaxation};
use crate::engine::analysis::{GroupSizes, seedless};
use crate::engine::model::{ANY_KEYWORD, Query};
use crate::engine::monitor::Monitor;
use crate::engine::search::{self, Criteria, Rules, Solution, StepBudget, World};
use crate::engine::window::Counts;

const MOST_OFFERED: usize = 3;
/// The budget for seeing whether a query has any community at all.
const QUICK_STEPS: u64 = 1_000_000;
/// What counting one visit costs, in steps.
const COUNT_VISIT: u64 = 20;

/// For each field, which of its looser values a query has, counted from 1. 0 leaves the field as it was given.
type Levels = Vec<usize>;

struct Relaxer<'a> {
    monitor: &'a Monitor,
    given: Value,
    fields: Vec<LooserValues>,
    total: StepBudget,
    /// The counts of the last window tried that the monitor does not keep.
    counted: Option<Counts>,
}

/// The relaxations to offer, and whether the steps sufficed.
pub fn relaxations(monitor: &Monitor, query: &Query, total: StepBudget) -> (Vec<Relaxation>, bool) {
    let mut relaxer = Relaxer { monitor, given: json!(query), fields: Vec::new(), total, counted: None };
    relaxer.fields = relaxer.in_world(query, |world, _| looser_values(query, monitor.window().history(), world));
    let field_count = relaxer.fields.len();

    // Half is set aside for loosening fields together, and for the full searches of what is offered.
    let reserve = relaxer.total.left / 2;
    relaxer.total.spend(reserve);
    let mut singles = Vec::new();
    for field in (0..field_count).rev() {
        let loosest = relaxer.fields[field].values.len();
        let mut levels = vec![0; field_count];
        levels[field] = relaxer.lowest(&levels, field, 1, loosest + 1);
        if levels[field] <= loosest {
            singles.push((field, levels));
        }
    }
    // Thresholds come before places, keywords and windows, and then the nearer value before the farther.
    singles.sort_by_key(|(field, levels)| (!relaxer.fields[*field].field.is_threshold(), levels[*field]));
    let sufficed = relaxer.total.left > 0;
    relaxer.total.left += reserve;

    let mut offers: Vec<_> = singles.iter().filter_map(|(.., it)| relaxer.offer(it)).take(MOST_OFFERED).collect();
    if offers.is_empty() {
        offers.extend(relaxer.together().and_then(|levels| relaxer.offer(&levels)));
    }
    (offers, sufficed && relaxer.total.left > 0)
}

impl Relaxer<'_> {
    fn in_world<T>(&mut self, query: &Query, search: impl FnOnce(World<'_>, &mut StepBudget) -> T) -> T {
        let (window, network) = (self.monitor.window(), self.monitor.network());
        let counts = window.counts(query.window).unwrap_or_else(|| {
            self.counted.take_if(|counts| counts.length != query.window);
            self.counted.get_or_insert_with(|| {
                self.total.spend(COUNT_VISIT * window.visit_count() as u64);
                window.count_once(query.window, network)
            })
        });
        search(World { network, counts }, &mut self.total)
    }

    fn changes(&self, levels: &[usize]) -> impl Iterator<Item = FieldChange> {
        self.fields.iter().zip(levels).filter_map(|(LooserValues { field, values }, level)| {
            let to = values[level.checked_sub(1)?].clone();
            Some(FieldChange { field: *field, from: self.given[field.name()].clone(), to })
        })
    }

    fn loosened(&self, levels: &[usize]) -> Option<Query> {
        let mut record = self.given.clone();
        for change in self.changes(levels) {
            record[change.field.name()] = change.to;
        }
        if record["places"].is_null() && record["keywords"].is_null() {
            record["keywords"] = json!([ANY_KEYWORD]);
        }
        // Staying may never be harder than joining.
        if record["stay_visits"].as_f64() > record["min_user_visits"].as_f64().or(Some(f64::INFINITY)) {
            record["stay_visits"] = record["min_user_visits"].clone();
        }
        Query::from_json(&record).ok()
    }

    fn search(&mut self, query: &Query, budget: u64) -> Solution {
        self.in_world(query, |world, total| match Rules::of(query, world) {
            Some(rules) => search::search(&rules, world, budget, total),
            None => Solution::default(),
        })
    }

    fn has_community(&mut self, levels: &[usize]) -> bool {
        let Some(query) = self.loosened(levels).filter(|_| self.total.left > 0) else { return false };
        let budget = QUICK_STEPS.min(self.monitor.budget());
        if !query.is_every_group() {
            return !self.search(&query, budget).users.is_empty();
        }
        self.in_world(&query, |world, total| {
            let rules = Criteria::of(&query, world);
            let mut pools = seedless::pools(world.network.users.numbers().collect(), &rules, query.each_place, world);
            seedless::peel(&mut pools, &rules, world, total);
            seedless::has_community(&pools, &rules, world, budget, total) == Some(true)
        })
    }

    /// The least level of one field, in `low..high`, that gives a community. Otherwise `high`.
    fn lowest(&mut self, levels: &[usize], field: usize, mut low: usize, mut high: usize) -> usize {
        let mut levels = levels.to_vec();
        // A galloping search: the stride doubles until a level gives a community, and from then on the range is halved.
        let mut stride = Some(1);
        while low < high {
            levels[field] = match stride {
                Some(stride) => (low + stride - 1).min(high - 1),
                None => low.midpoint(high),
            };
            if self.has_community(&levels) {
                high = levels[field];
                stride = None;
            } else {
                low = levels[field] + 1;
                stride = stride.map(|stride| 2 * stride);
            }
        }
        high
    }

    /// Loosens all fields until there is a community, and then takes each back as far as it will go.
    fn together(&mut self) -> Option<Levels> {
        // Eighths of the way to the loosest values: first of the thresholds alone, and then of every field.
        let eighths = [(1, 0), (2, 0), (4, 0), (6, 0), (8, 0), (8, 2), (8, 4), (8, 8)];
        let mut levels = eighths.into_iter().find_map(|(thresholds, others)| {
            let level = |it: &LooserValues| {
                (it.values.len() * if it.field.is_threshold() { thresholds } else { others }).div_ceil(8)
            };
            let levels: Levels = self.fields.iter().map(level).collect();
            self.has_community(&levels).then_some(levels)
        })?;
        for field in 0..levels.len() {
            levels[field] = self.lowest(&levels, field, 0, levels[field]);
        }
        Some(levels)
    }

    fn offer(&mut self, levels: &[usize]) -> Option<Relaxation> {
        let query = self.loosened(levels)?;
        let (user_count, place_count, size) = if query.is_every_group() {
            let sizes = GroupSizes::of(&self.monitor.search_all(&query).ok()?);
            (sizes.users, sizes.places, sizes.in_words())
        } else {
            let Solution { users, places, .. } = self.search(&query, self.monitor.budget());
            (users.len(), places.len(), size_in_words(users.len(), places.len()))
        };
        let changes: Vec<_> = self.changes(levels).collect();
        let words: Vec<_> = changes.iter().map(FieldChange::in_words).collect();
        let description = format!("with {}: {size}", words.join(", "));
        (user_count > 0).then_some(Relaxation { changes, user_count, place_count, description, query })
    }
}

impl super::Rule {
    fn is_threshold(self) -> bool {
        !matches!(self, Self::Keywords | Self::Places | Self::Window)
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
            (Some(from), Some(to)) if to.len() > from.len() => {
                format!("{} added to {}", json!(to[from.len()..]), self.field.name())
            }
            (Some(_), None) => "no list of places".to_owned(),
            _ => format!("{} {} instead of {}", self.field.name(), shown(&self.to), shown(&self.from)),
        }
    }
}
