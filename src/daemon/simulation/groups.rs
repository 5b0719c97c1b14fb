//! The life of a query's groups, one event at a time.

use std::time::Duration;

use serde_json::{Value, json};

use super::Simulation;
use super::town::{self, hour};
use crate::daemon::kafka::OutputTopic;
use crate::daemon::records::to_json;
use crate::engine::model::{ChangeKind, DissolveReason};

pub(super) fn every_group() -> Value {
    json!({"user": "*", "keywords": ["food"], "k": 2, "window": "1d"})
}

impl Simulation {
    /// One instance with the query `all`, whose groups are 0 and 1 at one place, and 2 and 3 at another.
    pub(super) fn with_two_groups() -> Self {
        let mut simulation = Self::new(1);
        simulation.config.queries.clear();
        simulation.put("all", Some(every_group()));
        simulation.visit(&[0, 1], 0, 100);
        simulation.visit(&[2, 3], 1, 100);
        simulation.restart().unwrap();
        assert_eq!(simulation.standing(0), ["all~1: 0 1", "all~2: 2 3"]);
        simulation
    }

    pub(super) fn put(&self, id: &str, query: Option<Value>) {
        self.world().cluster.append(("queries", 0), id, query.as_ref().map(to_json), None);
    }

    pub(super) fn visit(&self, users: &[u32], place: u32, at_hour: i64) {
        for user in users {
            self.world().check_in(0, &json!({"u": user, "p": place, "t": hour(at_hour)}), None);
        }
    }

    /// The communities that have members, as an instance knows them.
    fn standing(&self, machine: usize) -> Vec<String> {
        let answers = self.instances[&machine].shared.communities.iter().map(|it| it.community.answer.clone());
        let with_members = answers.filter(|answer| !answer.users.is_empty());
        let mut lines: Vec<_> = with_members.map(|it| format!("{}: {}", it.query, it.users.join(" "))).collect();
        lines.sort();
        lines
    }

    /// Runs for long enough that every tombstone has been written and read.
    pub(super) fn await_tombstones(&mut self) {
        (0..160).for_each(|_| self.round(false, 8).unwrap());
        self.settle().unwrap();
    }

    pub(super) fn metrics(&self, most_queries: usize) -> String {
        self.instances[&0].shared.render_metrics(most_queries).unwrap()
    }

    fn reasons(&self) -> Vec<DissolveReason> {
        self.world().changes().iter().filter_map(|change| change.reason).collect()
    }
}

#[test]
fn no_number_is_used_again_after_a_deletion_though_all_but_the_communities_is_lost() {
    let mut simulation = Simulation::with_two_groups();
    simulation.put("all", None);
    simulation.await_tombstones();
    assert_eq!(simulation.reasons(), [DissolveReason::QueryDeleted; 2]);
    let shared = &simulation.instances[&0].shared;
    assert_eq!(Vec::from_iter(shared.communities.iter().map(|it| it.key().clone())), ["all~2"]);
    assert!(shared.activity.changes("all").is_empty() && !simulation.metrics(100).contains("query=\"all"));

    simulation.crash(0);
    simulation.world().disks.clear();
    simulation.world().cluster.compact("communities", i64::MAX, i64::MAX);
    simulation.world().cluster.create("progress", 1);
    simulation.put("all", Some(every_group()));
    simulation.restart().unwrap();
    simulation.await_tombstones();
    assert_eq!(simulation.standing(0), ["all~3: 0 1", "all~4: 2 3"]);
    assert_eq!(simulation.instances[&0].shared.communities.len(), 2);
}

#[test]
fn groups_stay_while_their_query_is_suspended_and_dissolve_when_it_gets_a_seed() {
    let mut simulation = Simulation::with_two_groups();
    simulation.put("all", Some(json!({"user": "*", "keywords": ["food"], "k": "two"})));
    simulation.restart().unwrap();
    assert_eq!(simulation.story(), [ChangeKind::Formed; 2]);

    simulation.put("all", Some(json!({"user": 0, "keywords": ["food"], "k": 2, "window": "1d"})));
    simulation.settle().unwrap();
    assert_eq!(simulation.standing(0), ["all: 0 1"]);
    assert_eq!(simulation.reasons(), [DissolveReason::QueryDeleted; 2]);
}

#[test]
fn a_record_under_a_group_s_id_neither_replaces_nor_deletes_the_group_on_any_instance() {
    let mut simulation = Simulation::with_two_groups();
    simulation.start(1);
    let seeded = json!({"user": 2, "keywords": ["food"], "k": 2, "window": "1d"});
    for id in ["all~1", "all~2", "all~9", "other~1"] {
        simulation.put(id, Some(seeded.clone()));
    }
    simulation.put("all~2", None);
    simulation.put("other", Some(every_group()));
    simulation.settle().unwrap();
    for machine in 0..2 {
        assert_eq!(Vec::from_iter(simulation.status(machine).suspended.into_keys()), ["all~1", "all~9", "other"]);
        assert_eq!(simulation.standing(machine), ["all~1: 0 1", "all~2: 2 3", "other~1: 2 3"]);
    }

    // The deleted query's record stays, so the groups pass over its number.
    simulation.put("other~1", None);
    simulation.put("other", Some(every_group()));
    simulation.settle().unwrap();
    assert_eq!(simulation.standing(0)[2..], ["other~2: 0 1", "other~3: 2 3"]);
}

#[test]
fn a_merge_is_counted_as_no_dissolution_and_groups_get_the_series_that_queries_leave() {
    let mut simulation = Simulation::with_two_groups();
    simulation.config.keep_ended_groups = Duration::from_secs(600);
    simulation.restart().unwrap();
    let capped = simulation.metrics(2);
    assert!(capped.contains("regulars_groups_without_metrics 1\n") && !capped.contains("all~2"), "{capped}");

    simulation.visit(&[1], 1, 101);
    simulation.settle().unwrap();
    assert_eq!(
        (simulation.standing(0), simulation.reasons()),
        (vec!["all~1: 0 1 2 3".into()], vec![DissolveReason::Merged])
    );
    let metrics = simulation.metrics(100);
    for line in [
        r#"query_groups{query="all"} 1"#,
        r#"query_group_members{query="all"} 4"#,
        r#"query_groups_merged_total{query="all"} 1"#,
        r#"query_groups_ended_total{query="all"} 0"#,
        r#"query_users{query="all~1"} 4"#,
        r#"query_dissolved{query="all~2"} 0"#,
        r#"changes_total{type="dissolved"} 0"#,
        r#"changes_total{type="merged"} 1"#,
    ] {
        assert!(metrics.contains(&format!("regulars_{line}\n")), "{line} is not in {metrics}");
    }
}

#[test]
fn a_merge_too_large_for_its_topic_is_held_back_whole_and_the_groups_go_on_from_what_was_published() {
    let mut simulation = Simulation::with_two_groups();
    let largest = simulation.world().cluster.all("communities").iter().flat_map(|it| &it.1.value).map(Vec::len).max();
    // Room for a dissolution, and none for a group with one more place, whose id is long.
    simulation.world().limits[OutputTopic::Communities as usize] = largest.unwrap() + 60;
    let place = json!({"place": {"id": "p".repeat(100), "lat": 0, "lon": 0, "keywords": ["food"]}});
    let key = format!("place:{}", "p".repeat(100));
    simulation.world().cluster.append(("network", 0), &key, Some(to_json(&place)), None);
    simulation.restart().unwrap();
    for user in [1, 2] {
        simulation.world().check_in(0, &json!({"u": user, "p": "p".repeat(100), "t": hour(100)}), None);
    }
    simulation.settle().unwrap();
    assert!(simulation.status(0).failing["all"].contains("max.message.bytes"));
    assert_eq!(simulation.story(), [ChangeKind::Formed; 2]);

    let removal = json!({"place": {"id": "p".repeat(100)}, "removed": true});
    simulation.world().cluster.append(("network", 0), &key, Some(to_json(&removal)), None);
    simulation.settle().unwrap();
    assert!(simulation.status(0).failing.is_empty());
    assert_eq!(simulation.story(), [ChangeKind::Formed; 2], "the groups are as subscribers know them");
}

#[test]
fn follow_keeps_the_members_that_were_published_and_not_those_of_an_answer_that_was_too_large() {
    let mut simulation = Simulation::new(1);
    simulation.config.queries.clear();
    simulation.world().limits[OutputTopic::Communities as usize] = 200;
    // Members must average two visits, so the seed's three make up for one friend's single visit, and no more.
    let query = json!({"user": 0, "keywords": ["food"], "k": 2, "window": "1d", "min_place_visits": 2, "follow": true});
    simulation.put("q", Some(query));
    simulation.visit(&[0, 0, 0, 5], 0, 100);
    simulation.restart().unwrap();
    assert_eq!(simulation.standing(0), ["q: 0 5"]);

    // For a while only a rival qualifies, with a friend whose id is too long.
    let long = "u".repeat(200);
    let befriend = |simulation: &Simulation, friend: &str, removed: bool| {
        let update = json!({"friendship": {"source": "0", "target": friend}, "removed": removed});
        let key = format!("friendship:{}", json!(["0", friend]));
        simulation.world().cluster.append(("network", 0), &key, Some(to_json(&update)), None);
    };
    simulation.world().check_in(0, &json!({"u": long, "p": 0, "t": hour(100)}), None);
    simulation.settle().unwrap();
    simulation.stop(0);
    befriend(&simulation, &long, false);
    befriend(&simulation, "5", true);
    simulation.restart().unwrap();
    assert!(simulation.status(0).failing.contains_key("q"));
    befriend(&simulation, "5", false);
    simulation.settle().unwrap();
    assert!(simulation.status(0).failing.is_empty());
    assert_eq!((simulation.standing(0), simulation.story()), (vec!["q: 0 5".into()], vec![ChangeKind::Formed]));
}

#[test]
fn an_instance_that_finds_only_a_group_s_tombstone_still_tells_its_subscribers() {
    let simulation = Simulation::with_two_groups();
    let shared = &simulation.instances[&0].shared;
    let mut changes = shared.subscribe();
    shared.forget("all~1");
    let change = changes.try_recv().unwrap();
    assert_eq!((change.kind, change.seq, change.group_of.as_deref()), (ChangeKind::Dissolved, 2, Some("all")));
    assert_eq!((change.users_removed.len(), shared.groups.standing("all")), (2, vec![2]));
}

#[test]
fn an_instance_that_has_missed_a_group_s_tombstone_stops_before_it_publishes_for_the_group() {
    let mut simulation = Simulation::with_two_groups();
    simulation.start(1);
    simulation.settle().unwrap();
    let cut_off = simulation.instances.remove(&1).unwrap();
    simulation.world().cluster.set_member(cut_off.process, false);
    simulation.visit(&[2, 3], 1, 120);
    simulation.visit(&[2], 1, 130);
    simulation.await_tombstones();
    assert_eq!(simulation.standing(0), ["all~2: 2 3"]);
    simulation.world().cluster.compact("communities", i64::MAX, i64::MAX);
    simulation.stop(0);

    simulation.instances.insert(1, cut_off);
    assert!(simulation.settle().unwrap_err().to_string().contains("start it again"));
    simulation.restart().unwrap();
    assert_eq!(simulation.story(), [ChangeKind::Formed, ChangeKind::Formed, ChangeKind::Dissolved]);
}

#[test]
fn an_ended_group_is_remembered_through_a_crash_without_its_removed_users_and_only_for_its_time() {
    let mut simulation = Simulation::with_two_groups();
    let mut query = every_group();
    query["revive_within"] = json!("5d");
    simulation.put("all", Some(query));
    simulation.settle().unwrap();
    simulation.pass_time(0, 130);
    simulation.await_tombstones();
    let removal = json!({"user": {"id": 3}, "removed": true});
    simulation.world().cluster.append(("network", 0), "user:3", Some(to_json(&removal)), None);
    simulation.await_tombstones();
    let remembered = |simulation: &Simulation, id: &str| {
        let record = simulation.instances[&0].shared.communities.get(id)?;
        Some(record.community.answer.revivable.as_ref()?.users.join(" "))
    };
    assert_eq!(
        [remembered(&simulation, "all~1"), remembered(&simulation, "all~2")],
        [Some("0 1".into()), Some("2".into())]
    );

    simulation.crash(0);
    simulation.world().cluster.compact("communities", i64::MAX, i64::MAX);
    simulation.visit(&[0, 1], 0, 200);
    simulation.restart().unwrap();
    let last = simulation.world().changes().pop().unwrap();
    assert_eq!((last.query.as_str(), last.kind, last.seq), ("all~1", ChangeKind::Formed, 3));

    for at_hour in [230, 351] {
        simulation.pass_time(0, at_hour);
        simulation.await_tombstones();
    }
    simulation.await_tombstones();
    assert_eq!((simulation.instances[&0].shared.communities.len(), remembered(&simulation, "all~2")), (1, None));
}

#[test]
fn the_status_names_a_query_whose_groups_are_not_proven() {
    let mut simulation = Simulation::with_two_groups();
    assert!(simulation.status(0).unproven.is_empty());
    simulation.stop(0);
    simulation.start(0);
    *simulation.instances[&0].shared.monitor.write() = town::monitor_with_budget(simulation.config.history, 0);
    // User 0's visits make up the average for any one friend, and it takes a search to see that no triangle fits.
    simulation.put("hard", Some(json!({"user": "*", "places": ["2"], "k": 3, "window": "1d", "min_place_visits": 2})));
    simulation.put("all", None);
    simulation.visit(&[0, 0, 0, 1, 2, 3, 5], 2, 100);
    simulation.settle().unwrap();
    assert_eq!(simulation.status(0).unproven, ["hard"]);
}

#[test]
fn a_group_too_large_for_its_topic_is_named_and_held_back_while_the_others_go_on() {
    let mut simulation = Simulation::with_two_groups();
    simulation.world().limits[OutputTopic::Communities as usize] = 300;
    let place = json!({"place": {"id": "p".repeat(200), "lat": 0, "lon": 0, "keywords": ["food"]}});
    let key = format!("place:{}", "p".repeat(200));
    simulation.world().cluster.append(("network", 0), &key, Some(to_json(&place)), None);
    simulation.restart().unwrap();
    simulation.world().check_in(0, &json!({"u": 3, "p": "p".repeat(200), "t": hour(100)}), None);
    simulation.settle().unwrap();
    simulation.visit(&[5], 0, 101);
    simulation.settle().unwrap();
    assert_eq!(simulation.standing(0), ["all~1: 0 1 5", "all~2: 2 3"]);
    let problem = &simulation.status(0).failing["all"];
    assert!(problem.contains("\"all~2\", of 2 members") && problem.contains("max.message.bytes"), "{problem}");

    simulation.visit(&[0, 1, 5], 0, 130);
    simulation.settle().unwrap();
    simulation.visit(&[0, 1, 5], 0, 131);
    simulation.settle().unwrap();
    assert!(simulation.status(0).failing.is_empty());
    assert_eq!(simulation.standing(0), ["all~1: 0 1 5"]);
}
