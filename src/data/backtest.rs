//! Replays a history, and compares what queries said of members with what those users then did.
//!
//! A case counts only if the history goes on for long enough to judge it: a week for coming back into the answer, and a
//! window for coming back to the places.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;

use super::History;
use super::replay::Replay;
use crate::engine::model::{MemberEvent, MemberEventKind, Query, Span, Time};
use crate::engine::network::Network;
use crate::engine::search::Criteria;

const DAY_MICROS: i64 = 86_400_000_000;
const WEEK_MICROS: i64 = 7 * DAY_MICROS;

/// So many of so many.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Share {
    pub count: usize,
    pub of: usize,
}

impl Share {
    /// Counts a case, if it can be judged.
    fn add(&mut self, holds: Option<bool>) {
        self.of += usize::from(holds.is_some());
        self.count += usize::from(holds == Some(true));
    }
}

/// How one query's member events bore out.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Backtest {
    pub query: String,
    pub departures: usize,
    /// The leavers who joined again within a week.
    pub back_within_a_week: Share,
    /// The leavers who made no visit to the query's places in the window after leaving.
    pub stayed_away: Share,
    /// For those, the median time from their last visit to their leaving.
    pub days_to_tell: Option<f64>,
    /// Those of them who were at risk when they left.
    pub warned_of: Share,
    pub warnings: usize,
    /// The warnings that ended in leaving, and not in recovering.
    pub warned_and_left: Share,
    /// The warnings after which the member made no visit to the query's places for a window.
    pub warned_and_stayed_away: Share,
}

/// A user, and with `each_place` a place.
type Key = (String, Option<String>);

/// Runs a replay that has member events to its end. `on_step` is told how many check-ins it has taken.
pub(crate) fn backtest(
    mut replay: Replay<'_>,
    queries: &[Query],
    history: &History,
    on_step: impl Fn(usize),
) -> Vec<Backtest> {
    let mut events: HashMap<String, BTreeMap<Key, Vec<MemberEvent>>> = HashMap::default();
    while let Some(step) = replay.next() {
        for event in step.member_events.into_iter().filter(|event| event.kind != MemberEventKind::Moved) {
            let key = (event.user.clone(), event.place.clone());
            events.entry(event.query.clone()).or_default().entry(key).or_default().push(event);
        }
        on_step(replay.taken);
    }
    let mut visits: HashMap<&str, Vec<(Time, String)>> =
        events.values().flat_map(BTreeMap::keys).map(|(user, _)| (user.as_str(), Vec::new())).collect();
    for check_in in history.slice(0..history.len()) {
        let network = replay.monitor.network();
        if let Some(theirs) = visits.get_mut(network.main_user_id(&check_in.user)) {
            theirs.push((check_in.time, network.main_place_id(&check_in.place).to_owned()));
        }
    }
    let judge = Judge { visits, network: replay.monitor.network(), end: history.last_time().unwrap_or(Time::MIN) };
    queries.iter().map(|query| judge.of(query, events.get(&query.id).into_iter().flatten())).collect()
}

struct Judge<'a> {
    /// Each member's, in time order.
    visits: HashMap<&'a str, Vec<(Time, String)>>,
    network: &'a Network,
    end: Time,
}

impl Judge<'_> {
    fn of<'a>(&self, query: &Query, events: impl Iterator<Item = (&'a Key, &'a Vec<MemberEvent>)>) -> Backtest {
        let wanted = Criteria::wanted_by(query, self.network);
        let mut result = Backtest { query: query.id.clone(), ..Backtest::default() };
        let mut delays = Vec::new();
        for ((user, only_at), events) in events {
            let counts = |id: &String| {
                let is_wanted = |place| self.network.keywords.matches(place, &wanted);
                only_at.as_ref().is_none_or(|only| only == id) && self.network.places.find(id).is_some_and(is_wanted)
            };
            let times: Vec<Time> =
                self.visits[user.as_str()].iter().filter(|it| counts(&it.1)).map(|it| it.0).collect();
            for (position, event) in events.iter().enumerate() {
                let next = events.get(position + 1);
                let stays_away = self.stays_away(&times, event.at, query.window);
                if event.kind == MemberEventKind::AtRisk {
                    result.warnings += 1;
                    result.warned_and_left.add(next.map(|next| next.kind == MemberEventKind::Left));
                    result.warned_and_stayed_away.add(stays_away);
                }
                if event.kind != MemberEventKind::Left {
                    continue;
                }
                let week_later = event.at.as_micros() + WEEK_MICROS;
                let is_back = next.is_some_and(|next| next.at.as_micros() <= week_later);
                result.departures += 1;
                result.back_within_a_week.add((week_later <= self.end.as_micros()).then_some(is_back));
                result.stayed_away.add(stays_away);
                if stays_away == Some(true) {
                    result
                        .warned_of
                        .add(Some(events[..position].last().is_some_and(|it| it.kind == MemberEventKind::AtRisk)));
                    let last_visit = times.iter().rfind(|&&time| time <= event.at);
                    delays.extend(last_visit.map(|last| event.at.as_micros() - last.as_micros()));
                }
            }
        }
        delays.sort_unstable();
        let to_a_tenth_of_a_day = |&micros: &i64| (micros as f64 / DAY_MICROS as f64 * 10.0).round() / 10.0;
        Backtest { days_to_tell: delays.get(delays.len() / 2).map(to_a_tenth_of_a_day), ..result }
    }

    /// Whether there is no visit in the window after a time. `None` if the history ends too soon to say.
    fn stays_away(&self, times: &[Time], at: Time, window: Span) -> Option<bool> {
        let next_visit = times.get(times.partition_point(|&time| time <= at));
        (at.plus(window) <= self.end).then(|| next_visit.is_none_or(|&next| next > at.plus(window)))
    }
}
