//! Reasons for leaving, against the definition of a community.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;

use crate::engine::analysis::explain::{Published, explain};
use crate::engine::monitor::Pacing;
use crate::engine::monitor::Step;
use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{Answer, Change, CheckIn, Community, Monitor, NetworkUpdate, Options, Plan, Query, Threshold};

/// A change, and all that is needed to judge it.
struct Case<'a> {
    world: &'a TestData,
    query: Query,
    change: &'a Change,
    after: &'a [String],
    /// The old and the new members, but for those who went to another group.
    users: Vec<String>,
}

impl Case<'_> {
    fn seed(&self) -> Option<&String> {
        if self.query.is_every_group() {
            self.change.seed.as_ref().filter(|_| !self.after.is_empty())
        } else {
            Some(&self.query.user)
        }
    }

    /// The rules that a user fails alone.
    fn own_failures(&self, user: &str) -> Vec<&'static str> {
        let Self { world, query, change, .. } = self;
        let in_window = |it: &&CheckIn<'_>| change.at.minus(query.window) < it.time && it.time <= change.at;
        let visits = world.check_ins.iter().filter(in_window).filter(|it| it.user == user);
        let known = visits.filter_map(|it| world.places.get(&*it.place));
        let with_keyword =
            known.clone().filter(|it| query.keywords.iter().any(|w| w == "*" || it.keywords.contains(w)));
        let listed = with_keyword.clone().filter(|it| query.places.is_empty() || query.places.contains(&it.id)).count();
        let is_out_of_scope = |min_influence| {
            let seeded = self.seed().map(|seed| Query { user: seed.clone(), min_influence, ..query.clone() });
            seeded.is_some_and(|seeded| !Oracle::new(world, &seeded, change.at).scope.contains(user))
        };
        let needed = Oracle::new(world, query, change.at).min_user_visits;
        let tests = [
            ("user", !world.friendships.keys().any(|(a, b)| a == user || b == user)),
            ("max_hops", is_out_of_scope(0.0)),
            ("min_influence", !is_out_of_scope(0.0) && is_out_of_scope(query.min_influence)),
            ("window", known.count() == 0),
            ("keywords", with_keyword.count() == 0),
            ("places", listed == 0),
            ("min_user_visits", (listed as f64) < needed - 1e-9),
        ];
        tests.into_iter().filter(|(_, fails)| *fails).map(|(rule, _)| rule).collect()
    }

    /// Whether some community has all of these. Only the old and new members count, unless `with_outsiders`.
    fn has_community(&self, query: &Query, with: &[String], with_outsiders: bool) -> bool {
        self.seed().map_or(&self.users[..], std::slice::from_ref).iter().any(|seed| {
            let seeded = Query { user: seed.clone(), ..query.clone() };
            let mut oracle = Oracle::new(self.world, &seeded, self.change.at);
            oracle.scope.retain(|user| with_outsiders || self.users.iter().any(|it| it == user));
            oracle.communities().iter().any(|users| with.iter().all(|user| users.contains(user.as_str())))
        })
    }

    /// Panics unless the rule is the cause, and says how it is.
    fn judge(&self, user: &String, rule: &str) -> &'static str {
        let mut own = self.own_failures(user);
        let of_seed = if self.query.is_every_group() { Vec::new() } else { self.own_failures(&self.query.user) };
        if of_seed.contains(&"user") {
            // With no seed there is nothing to be out of reach of, and a removed one may have been their only friend.
            let lost_the_seed = self.world.removed.contains(&self.query.user) && !self.world.removed.contains(user);
            own.retain(|rule| !["max_hops", "min_influence"].contains(rule) && (*rule != "user" || !lost_the_seed));
        }
        if let Some(&first) = own.first() {
            let by_visits = own.iter().find(|rule| !["max_hops", "min_influence"].contains(rule));
            assert_eq!(rule, *by_visits.filter(|_| self.query.is_every_group()).unwrap_or(&first));
            return "alone";
        }
        if !of_seed.is_empty() {
            assert_eq!(rule, "seed");
            return "with the seed";
        }
        let with_members = [self.after, std::slice::from_ref(user)].concat();
        assert!(!self.has_community(&self.query, &with_members, false), "they could have stayed");

        let mut so_far = Query { min_place_visits: Threshold::Visits(0.0), ..self.query.clone() };
        so_far.max_distance_m = None;
        so_far.shared_places = false;
        if self.seed().is_none() {
            so_far.max_hops = 20;
            so_far.min_influence = 0.0;
        }
        let mut first_to_exclude = None;
        for stage in ["k", "min_place_visits", "max_distance_m", "shared_places", "max_hops", "min_influence"] {
            match stage {
                "min_place_visits" => so_far.min_place_visits = self.query.min_place_visits,
                "max_distance_m" => so_far.max_distance_m = self.query.max_distance_m,
                "shared_places" => so_far.shared_places = self.query.shared_places,
                "max_hops" => so_far.max_hops = self.query.max_hops,
                "min_influence" => so_far.min_influence = self.query.min_influence,
                _ => {}
            }
            if !self.has_community(&so_far, std::slice::from_ref(user), self.seed().is_some()) {
                first_to_exclude = Some(stage);
                break;
            }
        }
        if first_to_exclude == Some(rule) {
            return if rule == "k" { "by k" } else { "by a later rule" };
        }
        if self.after.is_empty() && !self.query.is_every_group() {
            let friends = self.world.friendships.keys().filter_map(|(a, b)| match &self.query.user {
                seed if seed == a => Some(b),
                seed => (seed == b).then_some(a),
            });
            let mut seed_and_friends = friends.chain([&self.query.user]);
            if first_to_exclude == Some("k") && seed_and_friends.any(|it| self.own_failures(it).contains(&rule)) {
                return "with the seed";
            }
        }
        // The peel kept them, though no community may have them. The rule is then what keeps them from these members.
        assert_ne!(first_to_exclude, Some("k"), "{rule}");
        let is_in_force = match rule {
            "min_place_visits" => self.query.min_place_visits != Threshold::Visits(0.0),
            "max_distance_m" => self.query.max_distance_m.is_some(),
            "shared_places" => self.query.shared_places,
            _ => ["k", "min_user_visits", "max_hops", "min_influence", "search"].contains(&rule),
        };
        assert!(is_in_force, "{rule}");
        if first_to_exclude.is_none() { "for a rival" } else { "by a conflict" }
    }
}

fn stream(rng: &mut Rng, seen: &mut BTreeMap<&'static str, usize>) {
    let options = Options { history: "2d".parse().unwrap(), plan: Plan::Grow, ..Options::default() };
    let mut world = TestData::random(rng, Size::TINY).with_visits(rng);
    let mut monitor = world.monitor(rng, &options, hour(100));
    let queries = ["seeded", "followed", "groups"].map(|id| {
        let mut query = Query { follow: id == "followed", ..world.random_query(rng, id) };
        if id == "groups" {
            query.user = "*".into();
            query.each_place = rng.random_bool(0.2);
        }
        monitor.register(query.clone()).unwrap();
        query
    });
    let mut members: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for now in (100..124).step_by(3) {
        let visits: Vec<_> = (0..3).flat_map(|_| world.random_visits(rng, now - 2..=now)).collect();
        monitor.ingest(visits.clone());
        world.check_ins.extend(visits);
        if rng.random_bool(0.4) {
            let update = world.random_update(rng);
            world.apply(&update);
            monitor.update(update).unwrap();
        }
        let changes = monitor.advance(hour(now));
        for change in &changes {
            assert!(change.left_because.keys().eq(&change.users_removed), "{change:?}");
            let of_change = members.entry(change.query.clone()).or_default();
            of_change.retain(|user| !change.users_removed.contains(user));
            of_change.extend(change.users_added.iter().cloned());
            let after = Vec::from_iter(of_change.iter().cloned());

            let mut query = queries.iter().find(|query| change.query.starts_with(&query.id)).unwrap().clone();
            if query.each_place {
                query.places = monitor.answer(&change.query).map_or(change.places_removed.clone(), |it| it.places);
            }
            if !query.is_every_group() && !change.users_removed.is_empty() {
                let explained =
                    explain(&monitor, &query, Published::Members(&after), &change.users_removed, 1).unwrap();
                for verdict in explained.users {
                    let agrees = verdict.rule.is_some_and(|rule| rule.name() == change.left_because[&verdict.user]);
                    *seen.entry(if agrees { "as explained" } else { "not as explained" }).or_default() += 1;
                }
            }
            let groups = monitor.groups(&query.id);
            let rivals = || groups.iter().filter(|group| !query.each_place || group.places == query.places);
            let (moved, out): (Vec<_>, Vec<_>) =
                change.users_removed.iter().cloned().partition(|user| rivals().any(|group| group.users.contains(user)));
            assert!(moved.iter().all(|user| change.left_because[user] == "search"), "{change:?}");
            *seen.entry("moved").or_default() += moved.len();
            let case = Case { world: &world, users: [&after[..], &out].concat(), query, change, after: &after };
            for user in &out {
                *seen.entry(case.judge(user, &change.left_because[user])).or_default() += 1;
            }
        }
    }
}

#[test]
fn every_leaver_has_the_rule_that_brute_force_blames() {
    let mut seen = BTreeMap::new();
    for_seeds(150, |rng| stream(rng, &mut seen));
    let kinds = ["alone", "by k", "by a later rule", "with the seed", "for a rival", "moved"];
    assert!(kinds.iter().all(|kind| seen.get(kind) >= Some(&5)), "{seen:?}");
    assert!(!seen.contains_key("not as explained") && seen["as explained"] > 500, "{seen:?}");
    assert!(seen.get("by a conflict").unwrap_or(&0) * 2 < seen["by a later rule"], "{seen:?}");
}

fn triangle() -> Monitor {
    let scene = Scene::new("ana-ben ana-cy ben-cy", &[("cafe", 0.0, "tea"), ("gym", 0.0, "gym")]);
    let mut monitor = scene.monitor(Plan::Grow, &[("ana", "cafe", 1), ("ben", "cafe", 1), ("cy", "gym", 1)]);
    monitor.ingest([CheckIn::new("cy", "cafe", hour(80))]);
    monitor.register(Query { window: "1d".parse().unwrap(), ..Query::new("q", "ana", ["tea"]) }).unwrap();
    monitor.advance(hour(100));
    monitor
}

fn reasons(change: &Change) -> Vec<&str> {
    change.left_because.values().map(String::as_str).collect()
}

#[test]
fn a_removed_user_and_a_deleted_query_have_their_reasons() {
    let mut monitor = triangle();
    monitor.update(NetworkUpdate::RemoveUser("ben".into())).unwrap();
    assert_eq!(reasons(&monitor.advance(hour(100))[0]), ["k", "user", "k"]);
    let mut monitor = triangle();
    monitor.unregister("q");
    assert_eq!(reasons(&monitor.advance(hour(100))[0]), ["query_deleted"; 3]);
}

#[test]
fn those_who_lose_their_seed_are_told_so() {
    let mut monitor = triangle();
    monitor.update(NetworkUpdate::RemoveUser("ana".into())).unwrap();
    assert_eq!(reasons(&monitor.advance(hour(100))[0]), ["user", "seed", "seed"]);
    let mut monitor = triangle();
    monitor.ingest([CheckIn::new("ben", "cafe", hour(120))]);
    assert_eq!(reasons(&monitor.advance(hour(125))[0]), ["window", "seed", "window"]);
}

#[test]
fn a_leaver_is_judged_by_the_visits_that_it_takes_to_stay() {
    let scene = Scene::new("ana-ben ana-cy ben-cy", &[("cafe", 0.0, "tea")]);
    let mut monitor = scene.monitor(Plan::Grow, &["ana", "ben", "cy"].map(|user| (user, "cafe", 3)));
    let thresholds = Query {
        min_user_visits: Threshold::Visits(3.0),
        stay_visits: Some(Threshold::Visits(2.0)),
        window: "1d".parse().unwrap(),
        ..Query::new("seeded", "ana", ["tea"])
    };
    monitor.register(Query { id: "all".into(), user: "*".into(), ..thresholds.clone() }).unwrap();
    monitor.register(thresholds).unwrap();
    monitor.advance(hour(100));
    monitor.ingest(["ana", "ana", "ben", "ben", "cy"].map(|user| CheckIn::new(user, "cafe", hour(120))));
    let changes = monitor.advance(hour(125));
    assert_eq!(Vec::from_iter(changes.iter().map(reasons)), [["k", "k", "min_user_visits"]; 2]);
}

#[test]
fn a_background_answer_is_judged_by_the_visits_of_its_own_time() {
    let mut monitor = triangle();
    let mut community = Community::new(monitor.answer("q").unwrap(), 1);
    monitor.slide(hour(105));
    // It starts afresh, which does not fit the allowance.
    monitor.queries.restart();
    let evaluation = monitor.refresh(Pacing { allowance: 100, cores: 1, ..Pacing::INLINE_ONLY }).background.remove(0);
    monitor.ingest([CheckIn::new("cy", "cafe", hour(105))]);
    monitor.accept_result(evaluation.run());
    let mut round = monitor.refresh(Pacing::for_cores(1));
    let mut report = round.reports.remove(0);
    let answer: Answer = report.answers.remove(0);
    let mut change = community.step_to(answer.clone(), crate::Cause::Stream).unwrap();
    monitor.blame_departures(&mut [Step { answer: &answer, change: &mut change, frozen: report.frozen }]);
    assert_eq!(reasons(&change), ["k", "k", "keywords"]);
}
