//! Tests every pair that has met, and keeps those that chance does not explain.

use rayon::prelude::*;
use serde::Serialize;

use super::arrivals::{ArrivalLog, Arrivals};
use super::chance::{ChanceModel, Odds};
use super::meetings::{MeetingCounter, WINDOW_SHARES, day_chances};
use crate::data::{OutFolder, WriteError};
use crate::engine::model::{Friendship, Span};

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
}

/// The pairs that were found, in order of their ids.
#[derive(Debug, Clone, PartialEq)]
pub struct Companions {
    pub pairs: Vec<Pair>,
    pub summary: Summary,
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
        let arrivals = Arrivals::new(log);
        let Tested { met, met_again, mut candidates } = test_pairs(&arrivals, criteria);
        candidates.sort_unstable_by(|a, b| a.odds.p_value.total_cmp(&b.odds.p_value));

        // Benjamini and Hochberg's procedure, from the weakest pair up.
        let (mut found, mut q_value) = (Vec::new(), f64::INFINITY);
        for (stronger, candidate) in candidates.iter().enumerate().rev() {
            q_value = q_value.min(candidate.odds.p_value * met as f64 / (stronger + 1) as f64);
            if q_value <= criteria.false_discovery_rate {
                found.push((candidate, q_value));
            }
        }
        let expected_false = found.first().map_or(0.0, |(_, weakest)| weakest * found.len() as f64);
        found.sort_unstable_by_key(|(candidate, _)| candidate.users);

        let mut users: Vec<_> = found.iter().flat_map(|(candidate, _)| candidate.users).collect();
        users.sort_unstable();
        users.dedup();
        let summary = Summary {
            arrivals: arrivals.by_place.len(),
            days: arrivals.days,
            pairs_met: met,
            pairs_met_again: met_again,
            pairs: found.len(),
            users: users.len(),
            expected_false: (expected_false * 100.0).ceil() / 100.0,
        };
        let pairs = found.into_iter().map(|(candidate, q_value)| pair(candidate, q_value, &arrivals)).collect();
        Self { pairs, summary }
    }

    /// Writes friendships.csv, with a row for each direction.
    pub fn write(&self, out: OutFolder) -> Result<(), WriteError> {
        let headings = ["source", "target", "influence", "days_together", "expected_days", "q_value"];
        let mut file = out.table("friendships", headings)?;
        for Pair { friendship: it, days_together, expected_days, q_value } in &self.pairs {
            let (expected, q_value) = (format!("{expected_days:.2}"), format!("{q_value:.1e}"));
            file.row(&[&it.source, &it.target, &it.influence, days_together, &expected, &q_value])?;
            file.row(&[&it.target, &it.source, &it.reverse_influence, days_together, &expected, &q_value])?;
        }
        out.commit([file])
    }
}

fn test_pairs(arrivals: &Arrivals, criteria: Criteria) -> Tested {
    let windows = WINDOW_SHARES.map(|share| (criteria.within.as_micros() as f64 / 1e6 * share).round() as u32);
    let (day_chances, model) = (day_chances(arrivals), ChanceModel::new(arrivals, windows));
    // Each share has counters for every user, so there are few shares. Striding keeps them even.
    let shares = 2 * rayon::current_num_threads();
    let test_share = |share: usize| {
        let (mut counter, mut tested) = (MeetingCounter::new(arrivals, &day_chances, windows), Tested::default());
        for user in (share as u32..arrivals.users.len() as u32).step_by(shares) {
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
    (0..shares).into_par_iter().map(test_share).reduce(Tested::default, |mut all, share| {
        all.met += share.met;
        all.met_again += share.met_again;
        all.candidates.extend(share.candidates);
        all
    })
}

fn pair(candidate: &Candidate, q_value: f64, arrivals: &Arrivals) -> Pair {
    let [a, b] = candidate.users;
    // Two decimals are as much as the counts can bear, and keep a pair from being published anew at every run.
    let influence_on =
        |user| ((100 * candidate.days as usize).div_ceil(arrivals.days_out(user))).min(100) as f64 / 100.0;
    let mut friendship = Friendship::new(&*arrivals.users[a as usize], &*arrivals.users[b as usize]);
    friendship.influence = influence_on(b);
    friendship.reverse_influence = influence_on(a);
    Pair { friendship, days_together: candidate.days, expected_days: candidate.odds.expected_days, q_value }
}
