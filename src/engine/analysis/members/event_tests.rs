//! Member events against the answers and the list of members, which finds risks by reading the whole window.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;

use super::{MemberEventLog, Subject, members};
use crate::engine::model::MemberEventKind;
use crate::engine::testing::{MemberStates, Rng, Size, TestData, for_seeds, hour};
use crate::{Options, Query};

fn stream(rng: &mut Rng, seen: &mut BTreeMap<&'static str, usize>) {
    let mut world = TestData::random(rng, Size { users: 14, places: 6 }).with_visits(rng);
    let mut now = 100;
    let mut monitor = world.monitor(rng, &Options { history: "2d".parse().unwrap(), ..Options::default() }, hour(now));
    let mut queries = Vec::new();
    for id in ["seeded", "all", "each"] {
        let mut query = Query { k: 2, min_influence: 0.0, each_place: id == "each", ..world.random_query(rng, id) };
        if id != "seeded" {
            query = Query { user: "*".into(), revive_within: Some("1d".parse().unwrap()), ..query };
        }
        queries.push(if rng.random_bool(0.5) { TestData::with_stay_visits(rng, query) } else { query });
    }
    queries.iter().for_each(|query| monitor.register(query.clone()).unwrap());
    let (mut log, mut states) = (MemberEventLog::new(&mut monitor), MemberStates::default());
    for _ in 0..50 {
        let hours = rng.random_range(0..4);
        for _ in 0..rng.random_range(0..=1 + hours * 2) {
            monitor.ingest(world.random_visits(rng, now - 9..=now + hours));
        }
        if rng.random_bool(0.2) {
            let update = world.random_update(rng);
            world.apply(&update);
            monitor.update(update).unwrap();
        }
        if rng.random_bool(0.03) {
            monitor.restore(monitor.image());
        }
        now += hours;
        let changes = monitor.advance(hour(now));
        let mut came_or_went = BTreeSet::new();
        for event in log.after(&mut monitor, &changes) {
            states.apply(&event);
            *seen.entry(event.kind.name()).or_default() += 1;
            if event.kind == MemberEventKind::Left {
                let change = changes.iter().find(|change| change.query == event.group).unwrap();
                assert_eq!(event.because.as_ref(), change.left_because.get(&event.user));
            }
            let is_first = matches!(event.kind, MemberEventKind::AtRisk | MemberEventKind::Recovered)
                || came_or_went.insert((event.query.clone(), event.user.clone(), event.place.clone()));
            assert!(is_first, "a move is told as leaving and joining: {event:?}");
        }

        let answers_of = |query: &Query| monitor.groups(&query.id).into_iter().chain(monitor.answer(&query.id));
        let answers: Vec<_> = queries.iter().flat_map(|query| answers_of(query).map(move |it| (query, it))).collect();
        let subjects: Vec<_> = answers.iter().map(|(query, answer)| Subject { query, answer }).collect();
        let listed = members(&monitor, &subjects, 1).into_iter().flat_map(|found| found.members);
        assert_eq!(states.members(), listed.map(|member| ((member.query, member.user), member.at_risk)).collect());
    }
}

#[test]
fn events_alternate_and_fold_to_the_members_and_their_risks() {
    let mut seen = BTreeMap::new();
    for_seeds(60, |rng| stream(rng, &mut seen));
    assert!(seen.len() == 5 && seen.values().all(|&count| count > 100), "{seen:?}");
}
