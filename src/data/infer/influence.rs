//! Estimates influence from history: how often a friend follows a user to a place.
//!
//! A user's first visit to a place that a friend has not been to is a *lead*. The friend *follows* if their own first
//! visit comes within a set time. A pair's influence is its share of leads followed, smoothed towards the share over
//! all pairs, so that a pair with little history gets an ordinary value. A lead counts only once its time is up.
//!
//! It costs one sort of the visits, and for each pair a binary search per place of whichever friend has fewer.

use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;
use serde::Serialize;

use super::numbering::Numbering;
use crate::data::folder::files::require_table;
use crate::data::folder::friendships::{COLUMNS, PairColumns};
use crate::data::folder::places::read_place_rows;
use crate::data::table::Table;
use crate::data::{FileError, OutFolder, ReadOptions, WriteError, read_and_count};
use crate::engine::model::{Span, Time, fold_keyword};

/// How to estimate.
#[derive(Clone, Copy)]
pub struct Estimator {
    /// How soon a friend must come to count as following.
    pub within: Span,
    /// The overall share weighs as much as this many of a pair's own leads.
    pub smoothing: f64,
}

/// Some leads, and how many of them were followed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Leads {
    pub leads: u64,
    pub followed: u64,
}

impl Leads {
    fn total(all: &[Self]) -> Self {
        Self { leads: all.iter().map(|it| it.leads).sum(), followed: all.iter().map(|it| it.followed).sum() }
    }

    /// The share followed. Half a lead each way keeps it from being 0 or 1.
    pub fn rate(self) -> f64 {
        (self.followed as f64 + 0.5) / (self.leads as f64 + 1.0)
    }
}

/// How well estimates from the earlier history foretell the later leads.
#[derive(Debug, Serialize)]
pub struct Score {
    pub split: Time,
    pub earlier: Leads,
    pub held_out: Leads,
    /// Mean log loss in nats, of the estimates and of the earlier rate as a constant. Lower is better.
    pub log_loss: f64,
    pub constant_log_loss: f64,
    /// The chance that a followed lead has a higher estimate than an ignored one. A constant scores 0.5.
    pub auc: f64,
}

/// A data folder's friendships and first visits.
pub struct FirstVisits {
    users: Vec<Box<str>>,
    /// Each friendship in both directions: the leader, then the follower.
    pairs: Vec<[u32; 2]>,
    /// Each user's places, in order of number, with the time of the first visit.
    firsts: Vec<Vec<(u32, Time)>>,
    /// Each topic, with whether each place has it as a keyword.
    topics: Vec<(String, Vec<bool>)>,
    last: Time,
}

impl FirstVisits {
    pub fn read(dir: &Path, topics: &[String], options: &ReadOptions) -> Result<Self, FileError> {
        let (mut users, mut places, mut pairs) = (Numbering::default(), Numbering::default(), Vec::new());
        let aliases = crate::data::IdAliases::read(dir, options)?;
        for path in require_table(dir, "friendships", options)? {
            let mut table = Table::open(&path, &COLUMNS, options)?;
            let columns = PairColumns::of(&table);
            table.each_row(|row| {
                columns.each_pair(row, |source, target| {
                    let (a, b) = (users.number(aliases.users.main(source)), users.number(aliases.users.main(target)));
                    if a != b {
                        pairs.extend([[a, b], [b, a]]);
                    }
                    Ok(())
                })
            })?;
        }
        pairs.sort_unstable();
        pairs.dedup();

        let (mut firsts, mut last) = (vec![Vec::new(); users.len()], Time::MIN);
        read_and_count(&require_table(dir, "checkins", options)?, &options.for_folder(dir), |check_in| {
            last = last.max(check_in.time);
            if let Some(user) = users.find(aliases.users.main(&*check_in.user)) {
                firsts[user as usize].push((places.number(aliases.places.main(&*check_in.place)), check_in.time));
            }
            Ok::<_, FileError>(())
        })?;
        firsts.par_iter_mut().for_each(|visits| {
            visits.sort_unstable();
            visits.dedup_by_key(|(place, _)| *place);
        });

        let users = users.into_ids();
        Ok(Self { users, pairs, firsts, topics: places_of_topics(dir, topics, &places, options)?, last })
    }

    pub fn friendships(&self) -> usize {
        self.pairs.len() / 2
    }

    /// Each pair's leads at the places that `counts`, which were made during `period` and whose time was up by its end.
    fn leads(&self, period: Range<Time>, within: Span, counts: impl Fn(u32) -> bool + Sync) -> Vec<Leads> {
        let is_lead =
            |&(place, time): &(u32, Time)| time > period.start && time.plus(within) <= period.end && counts(place);
        let made: Vec<_> =
            self.firsts.iter().map(|firsts| firsts.iter().filter(|first| is_lead(first)).count()).collect();
        let of_pair = |&[leader, follower]: &[u32; 2]| {
            let mut tally = Leads { leads: made[leader as usize] as u64, followed: 0 };
            let (ahead, behind) = (&self.firsts[leader as usize], &self.firsts[follower as usize]);
            let first_at = |firsts: &[(u32, Time)], place| {
                firsts.binary_search_by_key(&place, |(place, _)| *place).ok().map(|index| firsts[index].1)
            };
            for &(place, _) in if ahead.len() < behind.len() { ahead } else { behind } {
                if let Some((led, came)) = first_at(ahead, place).zip(first_at(behind, place))
                    && is_lead(&(place, led))
                {
                    tally.leads -= u64::from(came <= led);
                    tally.followed += u64::from(came > led && came <= led.plus(within));
                }
            }
            tally
        };
        self.pairs.par_iter().map(of_pair).collect()
    }

    /// The leads over the whole history.
    pub fn total(&self, estimator: Estimator) -> Leads {
        Leads::total(&self.leads(Time::MIN..self.last, estimator.within, |_| true))
    }

    /// Writes friendships.csv, with a column for each topic.
    pub fn write(&self, estimator: Estimator, out: OutFolder) -> Result<(), WriteError> {
        let headings: Vec<_> = self.topics.iter().map(|(topic, _)| format!("influence_{topic}")).collect();
        let headings = ["source", "target", "influence"].into_iter().chain(headings.iter().map(String::as_str));
        let mut file = out.table("friendships", headings)?;
        let whole = || Time::MIN..self.last;
        let mut columns = vec![estimates(&self.leads(whole(), estimator.within, |_| true), estimator)];
        for (_, has) in &self.topics {
            columns.push(estimates(&self.leads(whole(), estimator.within, |place| has[place as usize]), estimator));
        }
        for (index, pair) in self.pairs.iter().enumerate() {
            let ids = pair.iter().map(|&user| &self.users[user as usize] as &dyn Display);
            let values: Vec<_> = columns.iter().map(|column| (column[index] * 1e6).ceil() / 1e6).collect();
            file.cells(ids.chain(values.iter().map(|value| value as _)))?;
        }
        out.commit([file])
    }

    /// Estimates from all but the last `held_out` of the history, and scores that on the rest. There is no score
    /// unless both parts have leads, and some of the later ones were followed and some not.
    pub fn score(&self, estimator: Estimator, held_out: Span) -> Option<Score> {
        let split = self.last.minus(held_out);
        let [earlier, later] =
            [Time::MIN..split, split..self.last].map(|part| self.leads(part, estimator.within, |_| true));
        let mut scored: Vec<_> = estimates(&earlier, estimator).into_iter().zip(later.iter().copied()).collect();
        let (earlier, held_out) = (Leads::total(&earlier), Leads::total(&later));
        let ignored = |leads: Leads| (leads.leads - leads.followed) as f64;
        if earlier.leads == 0 || held_out.followed == 0 || held_out.followed == held_out.leads {
            return None;
        }
        let loss = |estimate: f64, leads: Leads| {
            -(leads.followed as f64 * estimate.ln() + ignored(leads) * (1.0 - estimate).ln()) / held_out.leads as f64
        };
        scored.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut ignored_below, mut wins) = (0.0, 0.0);
        for tied in scored.chunk_by(|a, b| a.0 == b.0) {
            let tied = Leads::total(&tied.iter().map(|(_, leads)| *leads).collect::<Vec<_>>());
            wins += tied.followed as f64 * (ignored_below + ignored(tied) / 2.0);
            ignored_below += ignored(tied);
        }
        Some(Score {
            split,
            earlier,
            held_out,
            log_loss: scored.iter().map(|&(estimate, leads)| loss(estimate, leads)).sum(),
            constant_log_loss: loss(earlier.rate(), held_out),
            auc: wins / held_out.followed as f64 / ignored(held_out),
        })
    }
}

fn estimates(pairs: &[Leads], estimator: Estimator) -> Vec<f64> {
    let prior = estimator.smoothing * Leads::total(pairs).rate();
    pairs.iter().map(|pair| (pair.followed as f64 + prior) / (pair.leads as f64 + estimator.smoothing)).collect()
}

fn places_of_topics(
    dir: &Path,
    topics: &[String],
    visited: &Numbering,
    options: &ReadOptions,
) -> Result<Vec<(String, Vec<bool>)>, FileError> {
    let topics: std::collections::BTreeSet<_> = topics.iter().map(|topic| fold_keyword(topic)).collect();
    let mut topics: Vec<_> = topics.into_iter().map(|topic| (topic, vec![false; visited.len()])).collect();
    if topics.is_empty() {
        return Ok(topics);
    }
    let paths = require_table(dir, "places", options)?;
    for path in &paths {
        read_place_rows(path, options, |place| {
            let Some(number) = visited.find(&place.id) else { return Ok(()) };
            for keyword in place.keywords.iter().map(|keyword| fold_keyword(keyword)) {
                topics.iter_mut().for_each(|(topic, has)| has[number as usize] |= *topic == keyword);
            }
            Ok(())
        })?;
    }
    match topics.iter().find(|(_, has)| !has.contains(&true)) {
        Some((topic, _)) => {
            Err(FileError::new(&paths[0], format!("no visited place has the keyword {topic:?}; check --topic")))
        }
        None => Ok(topics),
    }
}
