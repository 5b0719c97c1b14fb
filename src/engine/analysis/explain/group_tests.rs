//! Explanations of queries for every group, against the definition.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::tests::{cafe, random_query, up_to};
use super::*;
use crate::engine::testing::{Oracle, Size, TestData, for_seeds, hour};
use crate::{Options, Threshold};

/// Everyone who is in some community of a query, under any seed and, with `each_place`, at any one place.
fn possible_members(world: &TestData, query: &Query) -> BTreeSet<String> {
    let mut lists = vec![query.places.clone()];
    if query.each_place {
        let listed = world.places.keys().filter(|place| query.places.is_empty() || query.places.contains(place));
        lists = listed.map(|place| vec![place.clone()]).collect();
    }
    let mut members = BTreeSet::new();
    for places in lists {
        for seed in 0..world.size.users {
            let seeded = Query { user: seed.to_string(), places: places.clone(), ..query.clone() };
            members
                .extend(Oracle::new(world, &seeded, hour(100)).communities().into_iter().flatten().map(String::from));
        }
    }
    members
}

#[test]
fn no_stage_removes_a_possible_member_and_the_blamed_rule_ends_every_group() {
    let mut blamed = BTreeSet::new();
    let mut left_out = 0;
    for_seeds(250, |rng| {
        let world = TestData::random(rng, Size { users: 7, places: 4 }).with_visits(rng);
        let query = Query { user: "*".into(), each_place: rng.random_bool(0.25), ..random_query(&world, rng) };
        let monitor = world.monitor(rng, &Options::default(), hour(100));
        let groups = monitor.search_all(&query).unwrap();
        let everyone: Vec<_> = (0..world.size.users).map(|user| user.to_string()).collect();
        let explanation = explain(&monitor, &query, Published::Nothing, &everyone, u64::MAX).unwrap();
        let Explanation { stages, ended_by, relaxations, users, .. } = &explanation;
        let possible = possible_members(&world, &query);
        assert!(stages.is_sorted_by(|a, b| a.users >= b.users), "{stages:?}");
        assert!(stages[stages.len() - 2].users >= possible.len());
        assert_eq!(stages[stages.len() - 1].users, users.iter().filter(|verdict| verdict.member).count());
        assert_eq!(ended_by.is_some(), possible.is_empty());
        for verdict in users {
            let theirs = groups.iter().filter(|group| group.users.contains(&verdict.user));
            assert_eq!(verdict.groups, Vec::from_iter(theirs.map(|group| group.query.clone())));
            assert_eq!((verdict.member, verdict.rule.is_none()), (!verdict.groups.is_empty(), verdict.member));
            if !verdict.member && possible.contains(&verdict.user) {
                assert!(verdict.reason.starts_with("is a candidate"), "{verdict:?}");
                left_out += 1;
            }
        }
        for group in groups.iter().filter(|group| !group.users.is_empty()) {
            // As if the seed had changed since the group was published.
            let published = Answer { seed: group.users.choose(rng).cloned(), ..group.clone() };
            let alone = explain_group(&monitor, &query, &published, &groups, &everyone, u64::MAX).unwrap();
            assert!(group.users.iter().all(|user| alone.answer.users.contains(user)), "{alone:?}");
            let exact = explain_group(&monitor, &query, group, &groups, &everyone, u64::MAX).unwrap();
            assert_eq!(exact.answer, *group);
            assert!(exact.users.iter().all(|verdict| verdict.member == group.users.contains(&verdict.user)));
        }

        let Some(Ending { rule, .. }) = *ended_by else { return };
        blamed.insert(rule);
        assert!(possible_members(&world, &up_to(rule.max(Rule::K), &query)).is_empty(), "{explanation:?}");
        if rule > Rule::K {
            let before = stages.iter().map(|stage| stage.rule).filter(|&other| other < rule).max().unwrap();
            assert!(!possible_members(&world, &up_to(before, &query)).is_empty(), "{explanation:?}");
        }
        for relaxation in relaxations {
            assert!((2..=possible_members(&world, &relaxation.query).len()).contains(&relaxation.user_count));
        }
    });
    assert!(blamed.len() >= 7 && left_out > 5, "{blamed:?}, {left_out}");
}

#[test]
fn each_user_is_told_their_group_or_why_they_have_none() {
    let query = Query::new("q", "*", ["tea"]);
    let users = ["ben", "dev", "eve"].map(String::from);
    let explanation = explain(&cafe(), &query, Published::Nothing, &users, DEFAULT_WORK).unwrap();
    assert_eq!(explanation.summary, "There is 1 group, with 3 members at 1 place.");
    let verdicts: Vec<_> = explanation.users.iter().map(|it| (it.rule, it.reason.as_str())).collect();
    assert_eq!(verdicts[0], (None, r#"is one of the 3 members of "q~1", at "cafe""#));
    assert_eq!(verdicts[1], (Some(Rule::K), "has 1 friend among the candidates, and with k = 3, 2 are needed"));
    assert_eq!(verdicts[2], (Some(Rule::Window), "visited no known place in the last 30d"));

    let strict = Query { min_user_visits: Threshold::Visits(9.0), ..query };
    let explanation = explain(&cafe(), &strict, Published::Nothing, &[], DEFAULT_WORK).unwrap();
    let reason = "none of the 4 users left made at least 9 visits to such places, and the most is 6";
    assert_eq!(explanation.summary, format!("No group, because of min_user_visits: {reason}."));
    let offered = "with min_user_visits 3 instead of 9: 1 group, with 3 members at 1 place";
    assert_eq!(explanation.relaxations[0].description, offered);
}
