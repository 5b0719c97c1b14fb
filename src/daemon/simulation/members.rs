//! Member events: what must hold of them after any run, and the edits that chance does not make.

use std::collections::BTreeMap;

use serde_json::json;

use super::Simulation;
use super::client::World;
use super::groups::every_group;
use super::town::parsed;
use crate::daemon::kafka::partition_of;
use crate::engine::analysis::members::{Subject, members};
use crate::engine::model::{Community, MemberEvent, Query};
use crate::engine::monitor::Monitor;
use crate::engine::testing::MemberStates;

impl World {
    /// Partition by partition.
    pub fn member_events(&self) -> Vec<MemberEvent> {
        let check = |(partition, record)| {
            let event: MemberEvent = parsed(record);
            assert_eq!(partition, partition_of(&event.user, 2), "a user's events are in one partition");
            event
        };
        self.cluster
            .all(&self.topics.members)
            .into_iter()
            .filter(|(_, record)| record.value.is_some())
            .map(check)
            .collect()
    }
}

/// The events must alternate, and fold to the communities and to the risks that the whole window gives. Nothing need
/// have been said of a query that is suspended.
pub fn check_events(world: &World, communities: &BTreeMap<String, Community>, queries: &[Query], truth: &Monitor) {
    let mut states = MemberStates::default();
    world.member_events().iter().for_each(|event| states.apply(event));
    let mut expected = BTreeMap::new();
    for Community { answer, announced, .. } in communities.values() {
        if let Some(query) = queries.iter().find(|query| query.id == answer.query_id()) {
            let listed = members(truth, &[Subject { query, answer }], 1).remove(0).members;
            expected.extend(listed.into_iter().map(|member| ((member.query, member.user), member.at_risk)));
        } else if let Some(announced) = announced {
            let state = |user: &String| ((answer.query.clone(), user.clone()), announced.at_risk.contains(user));
            expected.extend(answer.users.iter().map(state));
        }
    }
    assert_eq!(states.members(), expected);
}

impl Simulation {
    /// For the instances that start from now on.
    pub(super) fn turn_on_member_events(&mut self) {
        self.config.topics.has_member_events = true;
        self.world().topics.has_member_events = true;
    }

    /// One user's events, in words.
    fn told_of(&self, user: &str) -> Vec<String> {
        let events = self.world().member_events().into_iter().filter(|event| event.user == user);
        let words = |it: MemberEvent| {
            let place = it.place.map(|place| format!(" at {place}")).unwrap_or_default();
            format!("{} {}{place} ({})", it.kind.name(), it.group, it.cause.name())
        };
        events.map(words).collect()
    }
}

#[test]
fn turning_events_on_tells_of_the_present_members_once_and_as_a_start() {
    let mut simulation = Simulation::with_two_groups();
    simulation.pass_time(0, 120);
    simulation.turn_on_member_events();
    for _ in 0..2 {
        simulation.restart().unwrap();
        assert_eq!(simulation.told_of("1"), ["joined all~1 (start)", "at_risk all~1 (start)"]);
    }
    assert_eq!(simulation.story().len(), 2, "no change is made for it");

    simulation.visit(&[0, 2, 3], 1, 121);
    simulation.visit(&[0], 0, 121);
    simulation.settle().unwrap();
    assert_eq!(simulation.told_of("2")[2..].iter().filter(|it| it.starts_with("recovered")).count(), 1);
    assert!(simulation.told_of("2").contains(&"moved all~1 (stream)".to_owned()));
    simulation.put("all", None);
    simulation.settle().unwrap();
    assert_eq!(simulation.told_of("1")[2..], ["left all~1 (query)"]);
}

#[test]
fn editing_each_place_leaves_no_key_that_says_someone_is_a_member_twice() {
    let mut simulation = Simulation::with_two_groups();
    simulation.turn_on_member_events();
    simulation.restart().unwrap();
    for each_place in [true, false] {
        let mut query = every_group();
        query["each_place"] = json!(each_place);
        simulation.crash(0);
        simulation.put("all", Some(query));
        simulation.restart().unwrap();
    }
    let edits = ["left all~1 (query)", "joined all~1 at 0 (query)", "left all~1 at 0 (query)", "joined all~1 (query)"];
    assert_eq!(simulation.told_of("1")[1..], edits);
    assert_eq!(simulation.story().len(), 2);
}
