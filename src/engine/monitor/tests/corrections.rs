//! One test for each place where the paper's form gives a wrong answer. The choice of pivots, and
//! the interval of hops, are tested beside their code.

use crate::engine::testing::{Scene, hour};
use crate::{ChangeKind, CheckIn, Monitor, Plan, Query, Threshold};

const PLACES: [(&str, f64, &str); 3] = [("cafe", 0.0, "tea"), ("diner", 100.0, "fries"), ("airport", 9_000.0, "air")];
const TRIANGLE: &str = "ana-ben ana-cy ben-cy";
const ALL_THREE: [(&str, &str, usize); 3] = [("ana", "cafe", 1), ("ben", "cafe", 1), ("cy", "cafe", 1)];

fn tea() -> Query {
    Query::new("q", "ana", ["tea"])
}

/// The members, as found through the index.
fn through_index(scene: Scene, visits: &[(&str, &str, usize)], query: &Query) -> String {
    let monitor = scene.monitor(Plan::Index, visits);
    let members = monitor.search(query).unwrap().users.join(" ");
    assert_eq!((monitor.stats().index.totals.scans, monitor.stats().index.pending_users), (1, 0));
    members
}

#[test]
fn a_rare_visitor_stays_where_others_lift_the_average() {
    let query = Query { min_place_visits: Threshold::Visits(3.0), ..tea() };
    let visits = [("ana", "cafe", 7), ("ben", "cafe", 1), ("cy", "cafe", 1)];
    assert_eq!(through_index(Scene::new(TRIANGLE, &PLACES), &visits, &query), "ana ben cy");
}

#[test]
fn visits_add_up_across_keywords() {
    let query = Query { min_user_visits: Threshold::Visits(2.0), ..Query::new("q", "ana", ["tea", "fries"]) };
    let visits = [ALL_THREE, ALL_THREE.map(|(user, ..)| (user, "diner", 1))].concat();
    assert_eq!(through_index(Scene::new(TRIANGLE, &PLACES), &visits, &query), "ana ben cy");
}

#[test]
fn a_direct_friend_needs_only_one_step_of_influence() {
    let mut scene = Scene::new("", &PLACES);
    [("ana", "ben"), ("ana", "cy"), ("ben", "cy")]
        .iter()
        .for_each(|(a, b)| scene.0.influence(a, b, None, 0.5).unwrap());
    assert_eq!(through_index(scene, &ALL_THREE, &Query { min_influence: 0.5, ..tea() }), "ana ben cy");
}

#[test]
fn the_traversal_goes_past_the_root_when_triangles_are_needed() {
    assert_eq!(through_index(Scene::new(TRIANGLE, &PLACES), &ALL_THREE, &tea()), "ana ben cy");
}

/// Runs a story under each plan. Ana, Ben and Cy start as a community at hour 100.
fn story(friendships: &str, tell: impl Fn(&mut Monitor)) {
    for plan in [Plan::Auto, Plan::Index, Plan::Grow] {
        let mut monitor = Scene::new(friendships, &PLACES).monitor(plan, &ALL_THREE);
        monitor.register(Query { max_distance_m: Some(1_000.0), ..tea() }).unwrap();
        assert_eq!(after(&mut monitor, 100, &[]), "ana ben cy");
        tell(&mut monitor);
        assert_eq!(monitor.stats().index.totals.scans > 0, plan == Plan::Index);
    }
}

/// The members once these check-ins have come, at this hour.
fn after(monitor: &mut Monitor, at: i64, check_ins: &[(&str, &str)]) -> String {
    monitor.ingest(check_ins.iter().map(|&(user, place)| CheckIn::new(user, place, hour(at))));
    monitor.advance(hour(at));
    monitor.answer("q").unwrap().users.join(" ")
}

#[test]
fn a_members_new_visit_can_put_them_out() {
    story(TRIANGLE, |monitor| assert_eq!(after(monitor, 101, &[("ben", "airport")]), ""));
}

#[test]
fn an_outsiders_expired_visit_can_let_them_in() {
    story("ana-ben ana-cy ben-cy dev-ana dev-ben", |monitor| {
        monitor.ingest([CheckIn::new("dev", "airport", hour(1))]);
        assert_eq!(after(monitor, 101, &[("dev", "cafe")]), "ana ben cy");
        assert_eq!(after(monitor, 1 + 30 * 24, &[]), "ana ben cy dev");
    });
}

#[test]
fn outsiders_who_qualify_only_together_join_together() {
    story("ana-ben ana-cy ben-cy dev-cy eve-cy dev-eve", |monitor| {
        assert_eq!(after(monitor, 101, &[("dev", "cafe")]), "ana ben cy");
        assert_eq!(after(monitor, 102, &[("eve", "cafe")]), "ana ben cy dev eve");
    });
}

#[test]
fn a_dissolved_community_forms_again() {
    story(TRIANGLE, |monitor| {
        assert_eq!(after(monitor, 1_000, &[]), "");
        monitor.ingest(ALL_THREE.map(|(user, place, _)| CheckIn::new(user, place, hour(1_001))));
        let changes = monitor.advance(hour(1_001));
        assert_eq!((changes[0].kind, changes[0].seq, changes[0].user_count), (ChangeKind::Formed, 3, 3));
    });
}
