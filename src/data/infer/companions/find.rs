//! Tests every pair that has met, and keeps those that chance does not explain.

use rayon::prelude::*;
use serde::Serialize;

use super::arrivals::{ArrivalLog, Arrivals};
use super::busy_days::day_chances;
use super::chance::{ChanceModel, Odds};
use super::clock_change::undo_clock_changes;
use super::meetings::{MeetingCounter, WINDOW_SHARES};
use super::shuffle::shuffled;
use crate::data::{OutFolder, WriteError};
use crate::engine::model::{Friendship, Span, Time};

/// One meeting more or less moves a pair's p-value about this many times over.
const BORDERLINE_FACTOR: f64 = 30.0;

const USUAL_WITHIN_MS: i64 = 5 * 60_000;

/// What makes two users companions.
#[derive(Debug, Clone, Copy)]
pub struct Criteria {
    /// Arrivals at one place this close in time are together. It is less than half a day.
    pub within: Span,
    /// The fewest days on which they arrive together.
    pub min_days: u32,
    /// The share of the pairs found that may be expected to be chance.
    pub false_discovery_rate: f64,
}

impl Default for Criteria {
    fn default() -> Self {
        let within = Span::from_millis(USUAL_WITHIN_MS).unwrap_or(Span::THIRTY_DAYS);
        Self { within, min_days: 2, false_discovery_rate: 0.05 }
    }
}

/// Two companions, with their ids in byte order.
#[derive(Debug, Clone, PartialEq)]
pub struct Pair {
    /// One's influence on the other is the share of the other's days out on which they arrived together.
    pub friendship: Friendship,
    pub days_together: u32,
    pub expected_days: f64,
    /// The lowest false discovery rate at which this pair would be found.
    pub q_value: f64,
}

/// How much was found, and how sure that is.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Summary {
    pub arrivals: usize,
    pub days: usize,
    /// Pairs that arrived together at least once.
    pub pairs_met: usize,
    /// Those that did so on `min_days` days or more.
    pub pairs_met_again: usize,
    /// Those that are companions.
    pub pairs: usize,
    /// Users who have a companion.
    pub users: usize,
    /// At most how many of the pairs are expected to be chance.
    pub expected_false: f64,
    /// How many pairs pass the same test once who came on which day is shuffled.
    pub measured_false: usize,
    /// The pairs that are left out because too many like them were found after shuffling.
    pub held_back: usize,
}

/// The pairs that were found, in order of their ids.
#[derive(Debug, Clone, PartialEq)]
pub struct Companions {
    pub pairs: Vec<Pair>,
    /// Those that nearly are companions. One that was found earlier should stay, or it would come and go.
    pub borderline: Vec<Pair>,
    pub summary: Summary,
    /// When everyone's habits moved by an hour, if they did and no time zone is set.
    pub clock_change: Option<Time>,
}

struct Candidate {
    users: [u32; 2],
    days: u32,
    odds: Odds,
}

/// The tests of some users' pairs. Only a pair whose p-value is within the rate can be found, so only those are held.
#[derive(Default)]
struct Tested {
    met: usize,
    met_again: usize,
    candidates: Vec<Candidate>,
}

impl Companions {
    pub fn find(log: ArrivalLog, criteria: Criteria) -> Self {
        let has_zone = log.has_zone();
        let (mut arrivals, ids) = Arrivals::new(log);
        let clock_change = if has_zone { None } else { undo_clock_changes(&mut arrivals) };
        let rate = criteria.false_discovery_rate;
        let Tested { met, met_again, candidates } = test_pairs(&arrivals, criteria);
        let q_values = q_values(&candidates, met);
        let significant = q_values.partition_point(|&q_value| q_value <= rate);

        let by_chance =
            if significant == 0 { Vec::new() } else { test_pairs(&shuffled(&arrivals), criteria).candidates };
        let threshold_of = |count: usize| count.checked_sub(1).map_or(-1.0, |last| candidates[last].odds.p_value);
        let false_among = |count: usize| by_chance.partition_point(|it| it.odds.p_value <= threshold_of(count));
        let found = (0..=significant).rfind(|&count| false_among(count) as f64 <= rate * count as f64).unwrap_or(0);

        let threshold =
            if found == significant { rate * found.max(1) as f64 / met as f64 } else { threshold_of(found) };
        let near = candidates.partition_point(|it| it.odds.p_value <= BORDERLINE_FACTOR * threshold).max(found);
        let pairs_of = |ranks: std::ops::Range<usize>| -> Vec<Pair> {
            let mut ranks = Vec::from_iter(ranks);
            ranks.sort_unstable_by_key(|&rank| candidates[rank].users);
            ranks.into_iter().map(|rank| pair(&candidates[rank], q_values[rank], &arrivals, &ids)).collect()
        };

        let mut users: Vec<_> = candidates[..found].iter().flat_map(|candidate| candidate.users).collect();
        users.sort_unstable();
        users.dedup();
        let expected_false = q_values[..found].last().map_or(0.0, |weakest| weakest * found as f64);
        let summary = Summary {
            arrivals: arrivals.by_place.len(),
            days: arrivals.days,
            pairs_met: met,
            pairs_met_again: met_again,
            pairs: found,
            users: users.len(),
            expected_false: (expected_false * 100.0).ceil() / 100.0,
            measured_false: false_among(found),
            held_back: significant - found,
        };

        let clock_change = clock_change.and_then(|day| Time::from_micros(i64::from(day) * 86_400_000_000));
        Self { pairs: pairs_of(0..found), borderline: pairs_of(found..near), summary, clock_change }
    }

    /// Writes a table of friendships, with a row for each direction.
    pub fn write(&self, out: OutFolder, name: &str) -> Result<(), WriteError> {
        let headings = ["source", "target", "influence", "days_together", "expected_days", "q_value"];
        let mut file = out.table(name, headings)?;
        for Pair { friendship: it, days_together, expected_days, q_value } in &self.pairs {
            let (expected, q_value) = (format!("{expected_days:.2}"), format!("{q_value:.1e}"));
            file.row(&[&it.source, &it.target, &it.influence, days_together, &expected, &q_value])?;
            file.row(&[&it.target, &it.source, &it.reverse_influence, days_together, &expected, &q_value])?;
        }
        out.commit([file])
    }
}

/// Benjamini and Hochberg's procedure, from the weakest pair up.
fn q_values(candidates: &[Candidate], tests: usize) -> Vec<f64> {
    let mut q_values = vec![0.0; candidates.len()];
    let mut least = f64::INFINITY;
    for (stronger, candidate) in candidates.iter().enumerate().rev() {
        least = least.min(candidate.odds.p_value * tests as f64 / (stronger + 1) as f64);
        q_values[stronger] = least;
    }
    q_values
}

/// The candidates come in order of their p-values.
fn test_pairs(arrivals: &Arrivals, criteria: Criteria) -> Tested {
    let windows = WINDOW_SHARES.map(|share| (criteria.within.as_micros() as f64 / 1e6 * share).round() as u32);
    let day_chances = day_chances(arrivals);
    let model = ChanceModel::new(arrivals, &day_chances, windows);
    // Each share has counters for every user, so there are few shares. Striding keeps them even.
    let shares = 2 * rayon::current_num_threads();
    let test_share = |share: usize| {
        let (mut counter, mut tested) = (MeetingCounter::new(arrivals, &day_chances, windows), Tested::default());
        for user in (share as u32..arrivals.by_user.len() as u32).step_by(shares) {
            counter.each_met(user, |other, by_window| {
                let meetings = by_window[0];
                tested.met += 1;
                if meetings.days < criteria.min_days {
                    return;
                }
                tested.met_again += 1;
                let odds = model.odds(user, other, by_window, criteria.min_days);
                if odds.p_value <= criteria.false_discovery_rate {
                    tested.candidates.push(Candidate { users: [user, other], days: meetings.days, odds });
                }
            });
        }
        tested
    };
    let mut tested = (0..shares).into_par_iter().map(test_share).reduce(Tested::default, |mut all, share| {
        all.met += share.met;
        all.met_again += share.met_again;
        all.candidates.extend(share.candidates);
        all
    });
    tested.candidates.sort_unstable_by(|a, b| a.odds.p_value.total_cmp(&b.odds.p_value));
    tested
}

fn pair(candidate: &Candidate, q_value: f64, arrivals: &Arrivals, ids: &[Box<str>]) -> Pair {
    let [a, b] = candidate.users;
    // Two decimals are as much as the counts can bear.
    let influence_on =
        |user| ((100 * candidate.days as usize).div_ceil(arrivals.days_out(user))).min(100) as f64 / 100.0;
    let mut friendship = Friendship::new(&*ids[a as usize], &*ids[b as usize]);
    friendship.influence = influence_on(b);
    friendship.reverse_influence = influence_on(a);
    Pair { friendship, days_together: candidate.days, expected_days: candidate.odds.expected_days, q_value }
}
