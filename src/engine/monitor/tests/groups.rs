//! Queries for every group, against the definition of each of their five rules by brute force.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use rand::seq::IteratorRandom;

use crate::engine::model::parse_group_id;
use crate::engine::monitor::{BackgroundEvaluation, LastPublished, Pacing};
use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{
    Answer, Cause, ChangeKind, CheckIn, DissolveReason, Monitor, NetworkUpdate, Options, Plan, Query, Threshold, Time,
};

type Users = BTreeSet<String>;

/// Few enough to try every subset under every seed, and enough for several groups.
pub const SIZE: Size = Size { users: 10, places: 5 };

pub fn random_query(world: &TestData, rng: &mut Rng) -> Query {
    let mut query = Query { user: "*".into(), each_place: rng.random_bool(0.2), ..world.random_query(rng, "q") };
    if rng.random_bool(0.7) {
        // Small groups that stand side by side.
        query.k = 2;
        query.max_hops = rng.random_range(1..5);
        query.keywords = vec!["*".into()];
        query.min_influence = if rng.random_bool(0.9) { 0.0 } else { query.min_influence };
        query.min_user_visits = Threshold::Visits(rng.random_range(1..3).into());
    }
    if rng.random_bool(0.2) {
        query.places = (0..3).map(|_| format!("p{}", rng.random_range(0..=world.size.places))).collect();
        if rng.random_bool(0.5) {
            query.keywords.clear();
        }
    }
    query
}

/// Ends a friendship if there are many, and otherwise makes one.
fn friendship_edit(world: &TestData, rng: &mut Rng) -> NetworkUpdate {
    match world.friendships.keys().choose(rng) {
        Some((a, b)) if world.friendships.len() > world.size.users * 4 / 5 => {
            NetworkUpdate::RemoveFriendship(a.clone(), b.clone())
        }
        _ => NetworkUpdate::SetFriendship(world.random_friendship(rng)),
    }
}

fn users_of(answer: &Answer) -> Users {
    answer.users.iter().cloned().collect()
}

/// What happened in the streams, so that the test can insist on variety.
#[derive(Default, Debug)]
pub struct Coverage {
    formed: usize,
    split: usize,
    merged: usize,
    lost_seed: usize,
    side_by_side: usize,
    pub unproven: usize,
    late: usize,
    revived: usize,
    /// Groups that are valid only thanks to `stay_visits`.
    staying: usize,
    /// Edits of `each_place` that ended a group by a merge.
    merged_by_edit: usize,
}

/// What a stream has, besides the rules that every query has.
#[derive(Clone, Copy, PartialEq)]
enum With {
    Nothing,
    Budgets,
    /// `stay_visits` and `revive_within`, and edits of `each_place` too.
    Memory,
}

/// What a subscriber knows.
#[derive(Default)]
pub struct Subscriber {
    groups: BTreeMap<String, Answer>,
    last_number: u64,
    /// Whether the query's own answer last said that a group may have been missed.
    may_be_incomplete: bool,
    /// Whether searches can run out of steps. A group may then keep fewer members than another seed would.
    has_budget: bool,
    /// Each group that may yet be revived, as it last was and as it ended.
    ended: BTreeMap<String, (Answer, Answer)>,
    /// The users who have been removed by now, though an answer be of an earlier time.
    removed: Users,
    /// Whether the groups were published under another `each_place`.
    is_regrouping: bool,
    /// Whether growing a group may have been put off.
    takes_interim_answers: bool,
}

impl Subscriber {
    pub fn of_interim_answers() -> Self {
        Self { has_budget: true, takes_interim_answers: true, ..Self::default() }
    }

    /// Takes in the answers of one evaluation, and checks every rule against the world that it read.
    pub fn take(&mut self, answers: Vec<Answer>, world: &TestData, query: &Query, at: Time, coverage: &mut Coverage) {
        let before = self.groups.clone();
        let highest_before = self.last_number;
        for answer in answers.iter().filter(|answer| answer.query != query.id) {
            assert_eq!(answer.group_of.as_ref(), Some(&query.id));
            let number = parse_group_id(&answer.query).unwrap().1;
            if !before.contains_key(&answer.query) {
                let revived = self.revived_by(answer, query);
                assert!(
                    revived.as_ref().map_or(number > highest_before, |id| *id == answer.query),
                    "{answer:?} after {revived:?}"
                );
                coverage.revived += usize::from(self.ended.remove(&answer.query).is_some());
            }
            self.last_number = self.last_number.max(number);
            self.groups.insert(answer.query.clone(), answer.clone());
        }
        self.groups.retain(|_, group| !group.users.is_empty());
        for answer in answers.iter().filter(|it| it.is_ended_group() && it.optimal && it.merged_into.is_none()) {
            if query.revive_within.is_some() {
                self.ended.insert(answer.query.clone(), (before[&answer.query].clone(), answer.clone()));
            }
        }
        let is_regrouping = std::mem::take(&mut self.is_regrouping);
        if let Some(own) = answers.iter().find(|answer| answer.query == query.id) {
            self.may_be_incomplete = !own.optimal;
        }
        for answer in answers.iter().filter(|answer| answer.query != query.id) {
            if is_regrouping && !before.is_empty() {
                coverage.merged_by_edit += usize::from(answer.merged_into.is_some());
            } else {
                self.check_lineage(answer, &before, query.each_place, coverage);
            }
        }

        let places: Vec<Option<String>> = if query.each_place {
            (0..=world.size.places).map(|it| Some(format!("p{it}"))).collect()
        } else {
            vec![None]
        };
        for place in places {
            let is_here = |group: &&Answer| place.as_ref().is_none_or(|place| group.places[0] == *place);
            let mut query = query.clone();
            if let Some(place) = &place {
                let is_listed = query.places.is_empty() || query.places.contains(place);
                query.places = vec![if is_listed { place.clone() } else { "nowhere".into() }];
            }
            let was_here = |group: &&Answer| place.as_ref().is_none_or(|place| group.places.contains(place));
            let members = before.values().filter(was_here).flat_map(users_of).collect();
            let rules =
                Rules { world, query: &query, at, groups: self.groups.values().filter(is_here).collect(), members };
            let as_newcomers = Rules { members: Users::new(), groups: Vec::new(), ..rules };
            coverage.staying +=
                rules.groups.iter().filter(|it| !as_newcomers.is_community(&it.seed, &users_of(it))).count();
            rules.check_valid_and_disjoint();
            coverage.side_by_side += usize::from(rules.groups.len() > 1);
            coverage.unproven += usize::from(answers.iter().any(|answer| !answer.optimal));
            // Groups that overlap, or that span places, cannot each be followed.
            let before: Vec<&Answer> = before.values().filter(is_here).filter(|_| !is_regrouping).collect();
            rules.check_nobody_left_a_community(&before, &answers);
            if !self.takes_interim_answers {
                rules.check_no_single_user_can_join();
            }
            if world.size.users == SIZE.users {
                rules.check_the_rest(&before, &answers, self);
            }
        }
    }

    /// The ended group whose id a new one must take, by the rule as the manual states it.
    fn revived_by(&self, new: &Answer, query: &Query) -> Option<String> {
        let candidates = self.ended.iter().filter_map(|(id, (last, ended))| {
            let members = &users_of(last) - &self.removed;
            let shared = (&members & &users_of(new)).len();
            let is_in_time = new.at <= ended.at.plus(query.revive_within?);
            let is_at_its_place = !query.each_place || last.places == new.places;
            let is_the_same = 2 * shared > members.len() && 2 * shared > new.users.len();
            (is_in_time && is_at_its_place && is_the_same)
                .then(|| (shared, ended.at, Reverse(parse_group_id(id).unwrap().1), id))
        });
        candidates.max().map(|(.., id)| id.clone())
    }

    fn check_lineage(
        &self,
        answer: &Answer,
        before: &BTreeMap<String, Answer>,
        each_place: bool,
        coverage: &mut Coverage,
    ) {
        let users = users_of(answer);
        match before.get(&answer.query) {
            None => {
                let same_place = |old: &&Answer| !each_place || old.places[0] == answer.places[0];
                let holds_most = |old: &&Answer| (&users_of(old) & &users).len() * 2 > users.len();
                let sources: Vec<_> =
                    before.values().filter(same_place).filter(holds_most).map(|it| &it.query).collect();
                assert!(
                    answer.split_from.as_ref().map_or(sources.is_empty(), |it| sources.contains(&it)),
                    "{answer:?}"
                );
                coverage.formed += 1;
                coverage.split += usize::from(answer.split_from.is_some());
            }
            Some(old) => {
                assert_eq!(answer.split_from, None);
                coverage.lost_seed += usize::from(!users.is_empty() && !users.contains(old.seed.as_ref().unwrap()));
                if let Some(into) = &answer.merged_into {
                    assert!(users.is_empty() && !users_of(&self.groups[into]).is_disjoint(&users_of(old)));
                    coverage.merged += 1;
                }
            }
        }
    }
}

/// The groups of one partition, and the definition that they are held to.
struct Rules<'a> {
    world: &'a TestData,
    query: &'a Query,
    at: Time,
    groups: Vec<&'a Answer>,
    /// Those who were in one of its groups before.
    members: Users,
}

impl Rules<'_> {
    fn oracle<'a>(&'a self, seeded: &'a Query) -> Oracle<'a> {
        Oracle::new(self.world, seeded, self.at).after(&self.members)
    }

    fn check_valid_and_disjoint(&self) {
        let mut taken = Users::new();
        for group in &self.groups {
            let query = Query { user: group.seed.clone().unwrap(), ..self.query.clone() };
            let oracle = self.oracle(&query);
            let places = oracle.places_of(&group.users.iter().map(String::as_str).collect());
            let expected = Some(group.places.iter().map(String::as_str).collect());
            assert_eq!(places, expected, "{group:?} is not valid for {query:?}");
            assert!(group.users.is_sorted() && group.users.iter().all(|user| taken.insert(user.clone())));
        }
    }

    fn is_community(&self, seed: &Option<String>, users: &Users) -> bool {
        let query = Query { user: seed.clone().unwrap(), ..self.query.clone() };
        self.oracle(&query).places_of(&users.iter().map(String::as_str).collect()).is_some()
    }

    /// The group that an earlier one has become, if any.
    fn heir_of(&self, old: &Answer, answers: &[Answer]) -> Option<&Answer> {
        let merged_into = answers.iter().find(|it| it.query == old.query).and_then(|it| it.merged_into.as_ref());
        self.groups.iter().copied().find(|group| group.query == *merged_into.unwrap_or(&old.query))
    }

    /// This holds whatever the budget.
    fn check_nobody_left_a_community(&self, before: &[&Answer], answers: &[Answer]) {
        for old in before.iter().filter(|old| self.is_community(&old.seed, &users_of(old))) {
            let heir = self.heir_of(old, answers);
            assert!(heir.is_some_and(|heir| users_of(heir).is_superset(&users_of(old))), "{old:?} became {heir:?}");
        }
    }

    /// So does this.
    fn check_no_single_user_can_join(&self) {
        let taken: Users = self.groups.iter().flat_map(|group| users_of(group)).collect();
        for group in &self.groups {
            let query = Query { user: group.seed.clone().unwrap(), ..self.query.clone() };
            let oracle = self.oracle(&query);
            for &free in oracle.scope.iter().filter(|&&user| !taken.contains(user)) {
                let larger = group.users.iter().map(String::as_str).chain([free]).collect();
                assert_eq!(oracle.places_of(&larger), None, "{free} can join {group:?}");
            }
        }
    }

    /// Checks, by trying every subset, each rule that the answers claim to have proven.
    fn check_the_rest(&self, before: &[&Answer], answers: &[Answer], subscriber: &Subscriber) {
        let groups: Vec<Users> = self.groups.iter().map(|group| users_of(group)).collect();
        let taken: Users = groups.iter().flatten().cloned().collect();
        for seed in (0..SIZE.users).map(|user| user.to_string()) {
            let query = Query { user: seed.clone(), ..self.query.clone() };
            for community in self.oracle(&query).communities() {
                let community: Users = community.into_iter().map(str::to_owned).collect();
                let is_missed = community.is_disjoint(&taken);
                assert!(!is_missed || subscriber.may_be_incomplete, "not complete: {community:?} around {seed}");

                let takes_whole_groups = groups.iter().all(|it| it.is_subset(&community) || it.is_disjoint(&community));
                let own = self.groups.iter().find(|group| group.seed.as_ref() == Some(&seed));
                let grows = own.is_some_and(|own| own.optimal && own.users.len() < community.len());
                assert!(!(grows && takes_whole_groups), "not maximal: {own:?} could be {community:?}");

                for old in before.iter().filter(|old| old.users.contains(&seed) && !subscriber.has_budget) {
                    self.check_followed(old, &community, &taken, before, answers);
                }
            }
        }
    }

    /// A group keeps as many members as any of their communities does, which may have the help of users in no group.
    fn check_followed(&self, old: &Answer, community: &Users, taken: &Users, before: &[&Answer], answers: &[Answer]) {
        let members = users_of(old);
        let in_another = |user: &String| before.iter().any(|it| it.query != old.query && it.users.contains(user));
        if community.iter().any(|user| in_another(user) || taken.contains(user) && !members.contains(user)) {
            return;
        }
        let heir = self.heir_of(old, answers);
        let kept = heir.map_or(0, |heir| (&users_of(heir) & &members).len());
        assert!(kept >= (community & &members).len(), "not followed: {old:?} became {heir:?}, despite {community:?}");
    }
}

/// Streams a random world through a monitor whose evaluations are often abandoned, late or thrown away.
fn stream(rng: &mut Rng, size: Size, with: With, coverage: &mut Coverage) {
    let revive_within = (with == With::Memory).then(|| ["3h", "12h", "9d"][rng.random_range(0..3)].parse().unwrap());
    let random_query = |world: &TestData, rng: &mut Rng| {
        let query = Query { revive_within, ..random_query(world, rng) };
        if with == With::Memory && rng.random_bool(0.8) { TestData::with_stay_visits(rng, query) } else { query }
    };
    let budget = if with == With::Budgets && rng.random_bool(0.5) { rng.random_range(0..3_000) } else { u64::MAX };
    let plan = if rng.random_bool(0.3) { Plan::Index } else { Plan::Auto };
    let options = Options { history: "2d".parse().unwrap(), budget, plan, ..Options::default() };
    let pacing = if rng.random_bool(0.5) {
        Pacing::INLINE_ONLY
    } else {
        Pacing { allowance: 1 << rng.random_range(8..17), cores: 1, ..Pacing::INLINE_ONLY }
    };
    let mut world = TestData::random(rng, size).with_visits(rng);
    // With few friendships, each one that comes or goes can join two groups or part one.
    let is_sparse = rng.random_bool(0.7);
    while is_sparse && world.friendships.len() > size.users * 4 / 5 {
        world.apply(&friendship_edit(&world, rng));
    }
    let mut now = 100;
    let mut monitor = world.monitor(rng, &options, hour(now));
    let mut query = random_query(&world, rng);
    let mut subscriber = Subscriber { has_budget: budget != u64::MAX, ..Subscriber::default() };
    let mut under_way: Option<(BackgroundEvaluation, TestData, Time)> = None;
    let mut to_undo = None;
    for batch in 0..40 {
        let (restarts, mut is_edited) = (rng.random_bool(0.04), rng.random_bool(0.04));
        if restarts {
            monitor = world.monitor(rng, &options, hour(now));
            for user in &world.removed {
                monitor.update(NetworkUpdate::RemoveUser(user.clone())).unwrap();
            }
        }
        if is_edited {
            query = Query { each_place: query.each_place, ..random_query(&world, rng) };
        }
        // Few groups end and form again by chance, so some edits end them all and are then undone.
        if let Some(threshold) = to_undo.take_if(|_| rng.random_bool(0.5)) {
            (query.min_place_visits, is_edited) = (threshold, true);
        } else if with == With::Memory && to_undo.is_none() && rng.random_bool(0.06) {
            to_undo = Some(std::mem::replace(&mut query.min_place_visits, Threshold::Visits(999.0)));
            is_edited = true;
        }
        let is_toggled = with == With::Memory && !subscriber.is_regrouping && rng.random_bool(0.04);
        if is_toggled {
            query.each_place = !query.each_place;
            subscriber.is_regrouping = true;
        }
        if batch == 0 || restarts || is_edited || is_toggled {
            monitor.register(query.clone()).unwrap();
            let ended = subscriber.ended.values().map(|(_, ended)| ended);
            let groups = subscriber.groups.values().chain(ended).cloned().collect();
            monitor.resume("q", LastPublished { groups, last_group: subscriber.last_number, members: Vec::new() });
            if let Some((evaluation, ..)) = under_way.take().filter(|_| !restarts) {
                monitor.accept_result(evaluation.run());
            }
        }
        let hours = [0, 0, 1, 1, 2, 4][rng.random_range(0..6)];
        for _ in 0..rng.random_range(0..=1 + hours as usize * size.users / 3) {
            let visits = world.random_visits(rng, now - 2..=now + hours);
            monitor.ingest(visits.iter().cloned());
            world.check_ins.extend(visits);
        }
        while rng.random_bool(0.5) {
            let update = if rng.random_bool(0.8) { friendship_edit(&world, rng) } else { world.random_update(rng) };
            world.apply(&update);
            monitor.update(update).unwrap();
        }
        if rng.random_bool(0.03) {
            monitor.discard_background_answers();
        }
        subscriber.removed.clone_from(&world.removed);
        now += hours;
        monitor.slide(hour(now));

        // With no allowance for a round of its own, a round reports on the evaluation that has come back and no other.
        if let Some((evaluation, then, at)) = under_way.take_if(|_| rng.random_bool(0.7)) {
            monitor.accept_result(evaluation.run());
            let mut round = monitor.refresh(Pacing { allowance: 0, cores: 0, ..Pacing::INLINE_ONLY });
            let answers: Vec<_> = round.take_answers();
            if answers.iter().any(|answer| answer.group_of.is_some()) {
                coverage.late += 1;
                subscriber.take(answers, &then, &query, at, coverage);
            }
        }
        let mut round = monitor.refresh(pacing);
        if round.settled == round.number {
            subscriber.take(round.take_answers(), &world, &query, hour(now), coverage);
        } else {
            assert_eq!(round.take_answers(), []);
        }
        if let Some(evaluation) = round.background.pop() {
            under_way = Some((evaluation, world.clone(), hour(now)));
        }
        monitor.upkeep();
    }
}

#[test]
fn groups_are_valid_disjoint_complete_maximal_and_followed_after_any_stream() {
    let mut coverage = Coverage::default();
    for_seeds(135, |rng| stream(rng, SIZE, With::Nothing, &mut coverage));
    let Coverage { formed, split, merged, lost_seed, side_by_side, late, .. } = coverage;
    assert!(formed > 300 && split > 50 && merged > 50 && lost_seed > 100, "{coverage:?}");
    assert!(side_by_side > 500 && late > 50, "{coverage:?}");
}

#[test]
fn with_stay_visits_and_revive_within_groups_and_their_ids_are_those_of_brute_force() {
    let mut coverage = Coverage::default();
    for_seeds(120, |rng| stream(rng, SIZE, With::Memory, &mut coverage));
    for_seeds(8, |rng| stream(rng, Size::MEDIUM, With::Memory, &mut coverage));
    let Coverage { split, merged, late, revived, staying, merged_by_edit, .. } = coverage;
    assert!(split > 20 && merged > 20 && late > 20, "{coverage:?}");
    assert!(revived > 50 && staying > 500 && merged_by_edit > 5, "{coverage:?}");
}

#[test]
fn under_any_budget_groups_are_valid_and_disjoint() {
    let mut coverage = Coverage::default();
    for_seeds(30, |rng| stream(rng, Size::MEDIUM, With::Budgets, &mut coverage));
    assert!(coverage.unproven > 10 && coverage.merged > 20, "{coverage:?}");
}

#[test]
fn under_any_budget_all_that_is_said_to_be_proven_holds() {
    let mut coverage = Coverage::default();
    for_seeds(40, |rng| stream(rng, SIZE, With::Budgets, &mut coverage));
    assert!(coverage.unproven > 0 && coverage.side_by_side > 100, "{coverage:?}");
}

#[test]
fn the_groups_do_not_depend_on_the_order_of_arrival_or_on_the_index() {
    let mut groups = 0;
    for_seeds(60, |rng| {
        let world = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let query = random_query(&world, rng);
        let [grown, indexed] = [Plan::Grow, Plan::Index].map(|plan| {
            let mut monitor = world.monitor(rng, &Options { plan, ..Options::default() }, hour(100));
            monitor.prepare_to_search();
            monitor.search_all(&query).unwrap()
        });
        assert_eq!(grown, indexed);
        groups += grown.len() - 1;
    });
    assert!(groups > 100, "only {groups} groups");
}

/// Two triangles of friends, each at its own cafe.
fn two_tables() -> Monitor {
    let scene = Scene::new("a-b a-c b-c x-y x-z y-z", &[("one", 0.0, "tea"), ("two", 0.0, "tea")]);
    let visits = [("a", "one"), ("b", "one"), ("c", "one"), ("x", "two"), ("y", "two"), ("z", "two")];
    let mut monitor = scene.monitor(Plan::Grow, &visits.map(|(user, place)| (user, place, 1)));
    monitor.register(Query::new("q", "*", ["tea"])).unwrap();
    assert_eq!(monitor.advance(hour(100)).len(), 2);
    monitor
}

#[test]
fn deleting_a_query_or_giving_it_a_seed_dissolves_its_groups_and_their_numbers_are_not_used_again() {
    let mut monitor = two_tables();
    let summary = |monitor: &mut Monitor| -> Vec<_> {
        monitor.advance(hour(100)).into_iter().map(|change| (change.query, change.kind, change.reason)).collect()
    };
    let deleted = |id: &str| (id.to_owned(), ChangeKind::Dissolved, Some(DissolveReason::QueryDeleted));
    let formed = |id: &str| (id.to_owned(), ChangeKind::Formed, None);
    monitor.unregister("q");
    monitor.register(Query::new("q", "*", ["tea"])).unwrap();
    assert_eq!(summary(&mut monitor), [deleted("q~1"), deleted("q~2"), formed("q~3"), formed("q~4")]);
    monitor.register(Query::new("q", "a", ["tea"])).unwrap();
    assert_eq!(summary(&mut monitor), [formed("q"), deleted("q~3"), deleted("q~4")]);
    monitor.register(Query::new("q", "*", ["tea"])).unwrap();
    assert_eq!(summary(&mut monitor)[1..], [formed("q~5"), formed("q~6")]);
    assert_eq!(monitor.answer("q~6").unwrap().users, ["x", "y", "z"]);
    assert_eq!(monitor.answer("q").unwrap().users, [""; 0]);
}

#[test]
fn turning_each_place_off_merges_the_groups_that_share_members_and_blames_no_rule() {
    let scene = Scene::new("a-b a-c b-c", &[("one", 0.0, "tea"), ("two", 0.0, "tea")]);
    let visits: Vec<_> = ["a", "b", "c"].into_iter().flat_map(|user| [(user, "one", 1), (user, "two", 1)]).collect();
    let mut monitor = scene.monitor(Plan::Grow, &visits);
    monitor.register(Query { each_place: true, ..Query::new("q", "*", ["tea"]) }).unwrap();
    assert_eq!(Vec::from_iter(monitor.advance(hour(100)).iter().map(|change| change.cause)), [Cause::Start; 2]);

    monitor.register(Query::new("q", "*", ["tea"])).unwrap();
    let [kept, ended] = &monitor.advance(hour(100))[..] else { panic!("each group changes") };
    assert_eq!((kept.kind, kept.touches_members(), kept.cause), (ChangeKind::Changed, false, Cause::Query));
    assert_eq!((ended.reason, ended.merged_into.as_deref()), (Some(DissolveReason::Merged), Some("q~1")));
    assert_eq!(Vec::from_iter(ended.left_because.values()), ["search"; 3]);
    assert_eq!(monitor.advance(hour(1_000))[0].cause, Cause::Stream);
}

#[test]
fn a_revived_group_goes_on_with_its_seq_until_its_time_is_up_or_its_query_is_deleted() {
    let query = Query {
        revive_within: Some("10d".parse().unwrap()),
        window: "1d".parse().unwrap(),
        ..Query::new("q", "*", ["tea"])
    };
    let mut monitor = Scene::new("a-b a-c b-c", &[("one", 0.0, "tea")]).monitor(Plan::Grow, &[]);
    monitor.register(query.clone()).unwrap();
    let come_for_a_day = |monitor: &mut Monitor, day: i64| {
        monitor.ingest(["a", "b", "c"].map(|user| CheckIn::new(user, "one", hour(24 * day))));
        let formed = monitor.advance(hour(24 * day)).remove(0);
        assert_eq!(monitor.advance(hour(24 * day + 24))[0].kind, ChangeKind::Dissolved);
        format!("{} {}", formed.query, formed.seq)
    };
    assert_eq!([10, 21, 33, 35].map(|day| come_for_a_day(&mut monitor, day)), ["q~1 1", "q~1 3", "q~2 1", "q~2 3"]);
    monitor.unregister("q");
    monitor.register(query).unwrap();
    assert_eq!(come_for_a_day(&mut monitor, 37), "q~3 1");
}

#[test]
fn a_query_cannot_take_the_id_of_a_group() {
    let mut monitor = two_tables();
    assert_eq!(monitor.register(Query::new("q~7", "a", ["tea"])).unwrap_err().field, "id");
    monitor.register(Query::new("r~7", "a", ["tea"])).unwrap();
    assert_eq!(monitor.register(Query::new("r", "*", ["tea"])).unwrap_err().field, "id");
    monitor.register(Query::new("r", "a", ["tea"])).unwrap();
}

#[test]
fn with_each_place_a_user_is_in_a_group_at_each_place() {
    let mut monitor = two_tables();
    monitor.ingest(["a", "b", "c"].map(|user| CheckIn::new(user, "two", hour(100))));
    let groups = monitor.search_all(&Query { each_place: true, ..Query::new("q", "*", ["tea"]) }).unwrap();
    let groups: Vec<_> = groups.iter().map(|it| format!("{} at {}", it.users.concat(), it.places.concat())).collect();
    assert_eq!(groups, ["abc at one", "abc at two", "xyz at two"]);
}
