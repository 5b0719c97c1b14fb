//! How well the at-risk rule foretells departures in real check-ins. docs/members.md has the method and the figures.
//!
//! `cargo test --lib risk_backtest -- --ignored --nocapture`

#[path = "../../tests/support/reference.rs"]
mod reference;

use std::cmp::Reverse;
use std::path::Path;

use foldhash::HashMap;

use super::{ReadOptions, load_folder};
use crate::engine::analysis::members::{RiskRule, Subject, read_each};
use crate::engine::model::{Answer, Query, Span, Threshold, Time};
use crate::engine::monitor::{Monitor, Options, Plan};

/// Each set, and the day that parts the months that tune from the months that judge: about half of its check-ins each.
const SETS: [(&str, &str); 2] =
    [("gowalla-manhattan", "2010-06-01T00:00:00Z"), ("foursquare-nyc", "2013-05-01T00:00:00Z")];
const KEYWORDS: usize = 6;
const WINDOW_DAYS: f64 = 28.0;

#[derive(Clone, Copy, Default)]
struct Score {
    cases: usize,
    happened: usize,
    warned: usize,
    both: usize,
}

impl Score {
    fn add(&mut self, warned: bool, happened: bool) {
        self.cases += 1;
        self.happened += usize::from(happened);
        self.warned += usize::from(warned);
        self.both += usize::from(warned && happened);
    }

    fn f1(self) -> f64 {
        2.0 * self.both as f64 / (self.warned + self.happened).max(1) as f64
    }

    fn in_words(self) -> String {
        let percent = |of: usize| 100.0 * self.both as f64 / of.max(1) as f64;
        let (precision, recall, f1) = (percent(self.warned), percent(self.happened), self.f1());
        format!("{} of {}, precision {precision:.0}%, recall {recall:.0}%, F1 {f1:.3}", self.happened, self.cases)
    }
}

/// One rule on one set.
#[derive(Clone, Copy, Default)]
struct Scores {
    tuning: Score,
    members: Score,
    groups: Score,
}

/// The rules to choose from, in families.
fn candidates() -> Vec<(&'static str, RiskRule)> {
    let any = RiskRule { lapses_within: 1.0, gaps_away: 0.0, away: 0.0 };
    let mut rules = vec![("shipped", RiskRule::DEFAULT)];
    for days in (1..28).step_by(2) {
        rules.push(("days since the last visit", RiskRule { away: f64::from(days) / WINDOW_DAYS, ..any }));
    }
    for days in [4.0, 7.0, 10.0, 14.0] {
        let lapsing = RiskRule { lapses_within: days / WINDOW_DAYS, ..any };
        rules.push(("lapses soon", lapsing));
        rules.extend(
            [0.5, 1.0, 1.5, 2.0].map(|gaps_away| ("lapses soon and overdue", RiskRule { gaps_away, ..lapsing })),
        );
    }
    rules
}

/// Every group of each of the commonest keywords, for light and for heavy regulars.
fn queries(monitor: &Monitor, window: Span) -> Vec<Query> {
    let mut keywords: Vec<_> = monitor.network().keyword_counts().collect();
    keywords.sort_unstable_by_key(|&(keyword, places)| (Reverse(places), keyword));
    let mut queries = Vec::new();
    for (keyword, _) in keywords.into_iter().take(KEYWORDS) {
        for (visits, k) in [(1, 3), (2, 2), (2, 3), (4, 2)] {
            let query = Query::new(format!("{keyword} {visits} {k}"), "*", [keyword]);
            queries.push(Query { min_user_visits: Threshold::Visits(visits.into()), k, window, ..query });
        }
    }
    queries
}

/// What one rule said of one group.
struct Warning {
    members: Vec<usize>,
    group: bool,
}

fn replay(dir: &Path, split: Time, rules: &[(&str, RiskRule)]) -> Vec<Scores> {
    let (window, week): (Span, Span) = ("28d".parse().unwrap(), "7d".parse().unwrap());
    let (network, history) = load_folder(dir, &ReadOptions::default()).unwrap();
    let mut monitor = Monitor::new(network, Options { history: window, plan: Plan::Grow, ..Options::default() });
    let queries = queries(&monitor, window);
    for query in &queries {
        monitor.register(query.clone()).unwrap();
    }
    let mut scores = vec![Scores::default(); rules.len()];
    let mut last_week: Vec<(Answer, Vec<Warning>)> = Vec::new();
    let (mut now, mut ingested) = (history.time(0).unwrap(), 0);
    while Some(now) <= history.last_time() {
        monitor.ingest(history.slice(ingested..history.count_until(now)));
        ingested = history.count_until(now);
        monitor.advance(now);
        let groups: Vec<(&Query, Answer)> =
            queries.iter().flat_map(|query| monitor.groups(&query.id).into_iter().map(move |it| (query, it))).collect();
        let mut group_of = HashMap::default();
        for (_, group) in &groups {
            group_of.extend(group.users.iter().map(|user| ((&group.group_of, user), &group.query)));
        }

        for (group, warnings) in &last_week {
            let now_in: Vec<_> = group.users.iter().map(|user| group_of.get(&(&group.group_of, user))).collect();
            let with = |id| now_in.iter().flatten().filter(|&other| other == id).count();
            let still_together = now_in.iter().flatten().map(with).max().unwrap_or(0);
            for (scores, warning) in scores.iter_mut().zip(warnings) {
                let of_members = match (now <= split, group.at >= split) {
                    (true, _) => &mut scores.tuning,
                    (_, true) => {
                        scores.groups.add(warning.group, 3 * still_together <= 2 * group.users.len());
                        &mut scores.members
                    }
                    _ => continue,
                };
                for (member, now_in) in now_in.iter().enumerate() {
                    of_members.add(warning.members.contains(&member), now_in.is_none());
                }
            }
        }

        let subjects: Vec<_> = groups.iter().map(|(query, answer)| Subject { query, answer }).collect();
        last_week = read_each(&monitor, &subjects, |view| {
            // Many rules name the same members, and then share a search.
            let mut verdicts = HashMap::default();
            let warnings = rules.iter().map(|&(_, rule)| {
                let members = view.members_at_risk(rule);
                let group =
                    *verdicts.entry(members.clone()).or_insert_with(|| now >= split && view.risk(rule).is_some());
                Warning { members, group }
            });
            (view.answer.clone(), warnings.collect())
        });
        now = now.plus(week);
    }
    scores
}

#[test]
#[ignore = "needs the reference folder"]
fn the_shipped_rule_beats_days_since_the_last_visit_on_later_months() {
    let Some(folder) = reference::folder() else { return };
    let rules = candidates();
    let scores = SETS.map(|(set, split)| replay(&folder.join("data").join(set), split.parse().unwrap(), &rules));
    let tuning = |rule: usize| scores.iter().map(|set| set[rule].tuning.f1()).sum::<f64>() / SETS.len() as f64;
    let best_of = |family: &str| {
        let of_family = (0..rules.len()).filter(|&rule| rules[rule].0 == family);
        of_family.max_by(|&a, &b| tuning(a).total_cmp(&tuning(b))).unwrap()
    };
    let chosen = ["shipped", "lapses soon and overdue", "lapses soon", "days since the last visit"].map(best_of);
    for rule in chosen {
        println!("{}: {:?}, with F1 {:.3} on the earlier months", rules[rule].0, rules[rule].1, tuning(rule));
        for ((set, _), scores) in SETS.iter().zip(&scores) {
            println!("  {set}, members: {}", scores[rule].members.in_words());
            println!("  {set}, groups:  {}", scores[rule].groups.in_words());
        }
    }
    let [shipped, .., simple] = chosen;
    assert!(scores.iter().all(|set| set[shipped].members.f1() >= set[simple].members.f1()));
}
