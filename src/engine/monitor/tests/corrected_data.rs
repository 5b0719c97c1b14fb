//! Corrections and aliases, against the same data written cleanly in the first place.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::engine::window::SaleRecord;
use crate::{Cause, CheckIn, Friendship, Monitor, NetworkUpdate, Options, Place, Plan, Query, Threshold};

/// The last word on everything, under the ids that it was said of.
struct Said {
    world: TestData,
    sales: BTreeMap<String, CheckIn<'static>>,
    user_aliases: BTreeMap<String, String>,
    place_aliases: BTreeMap<String, String>,
}

fn main_id(aliases: &BTreeMap<String, String>, id: &str) -> String {
    aliases.get(id).map_or_else(|| id.to_owned(), |target| main_id(aliases, target))
}

fn reversed(mut friendship: Friendship) -> Friendship {
    std::mem::swap(&mut friendship.source, &mut friendship.target);
    std::mem::swap(&mut friendship.influence, &mut friendship.reverse_influence);
    friendship.topics.iter_mut().for_each(|it| std::mem::swap(&mut it.influence, &mut it.reverse_influence));
    friendship
}

fn strengthen(friendship: &mut Friendship, other: &Friendship) {
    friendship.influence = friendship.influence.max(other.influence);
    friendship.reverse_influence = friendship.reverse_influence.max(other.reverse_influence);
    for (topic, other) in friendship.topics.iter_mut().zip(&other.topics) {
        topic.influence = topic.influence.max(other.influence);
        topic.reverse_influence = topic.reverse_influence.max(other.reverse_influence);
    }
}

impl Said {
    /// The data of someone who had only ever used main ids, and made no mistake.
    fn clean(&self) -> TestData {
        let (user, place) = (|id: &str| main_id(&self.user_aliases, id), |id: &str| main_id(&self.place_aliases, id));
        let removed: BTreeSet<String> = self.world.removed.iter().map(|id| user(id)).collect();
        let mut clean = TestData { friendships: BTreeMap::new(), places: BTreeMap::new(), ..self.world.clone() };
        for said in self.world.friendships.values() {
            let merged = Friendship { source: user(&said.source), target: user(&said.target), ..said.clone() };
            let merged = if merged.source < merged.target { merged } else { reversed(merged) };
            if merged.source != merged.target && !removed.contains(&merged.source) && !removed.contains(&merged.target)
            {
                let key = (merged.source.clone(), merged.target.clone());
                clean.friendships.entry(key).and_modify(|it| strengthen(it, &merged)).or_insert(merged);
            }
        }
        for (id, said) in &self.world.places {
            let main = place(id);
            if *id == main || !clean.places.contains_key(&main) {
                clean.places.insert(main.clone(), Place { id: main, ..said.clone() });
            }
        }
        let mut periods = BTreeSet::new();
        for sale in self.sales.values() {
            let visit = CheckIn::new(user(&sale.user), place(&sale.place), sale.time);
            let is_new =
                sale.event_id.is_none() || periods.insert((visit.user.clone(), visit.place.clone(), visit.time));
            clean.check_ins.extend((is_new && !removed.contains(&*visit.user)).then_some(visit));
        }
        TestData { removed, ..clean }
    }

    /// Makes or undoes an alias. Each points to a lower number, so there are chains and no circle.
    fn random_alias(&mut self, rng: &mut Rng) -> NetworkUpdate {
        let is_user = rng.random_bool(0.6);
        let (aliases, prefix, count) = match is_user {
            true => (&mut self.user_aliases, "", self.world.size.users),
            false => (&mut self.place_aliases, "p", self.world.size.places + 1),
        };
        let number = rng.random_range(1..count);
        let (mut alias, mut target) = (format!("{prefix}{number}"), None);
        if aliases.len() > rng.random_range(0..count / 2) {
            alias = aliases.keys().nth(rng.random_range(0..aliases.len())).unwrap().clone();
            aliases.remove(&alias);
        } else {
            target = Some(format!("{prefix}{}", rng.random_range(number.saturating_sub(5)..number)));
            aliases.extend(target.clone().map(|target| (alias.clone(), target)));
        }
        if is_user { NetworkUpdate::AliasUser(alias, target) } else { NetworkUpdate::AliasPlace(alias, target) }
    }

    /// A new sale, or another record of an earlier one: the same again, a move, or a withdrawal.
    fn random_record(&mut self, rng: &mut Rng, now: i64, has_periods: bool) -> (String, Option<CheckIn<'static>>) {
        let earlier = rng.random_bool(0.3).then(|| self.sales.keys().nth(rng.random_range(0..=self.sales.len())));
        let id = earlier.flatten().cloned().unwrap_or_else(|| rng.random::<u32>().to_string());
        let from = now - if rng.random_bool(0.2) { 55 } else { 20 };
        let mut visit = self.world.random_visits(rng, from..=now + 2).remove(0);
        if has_periods {
            visit.time = hour(visit.time.as_micros() / hour(12).as_micros() * 12);
            visit.event_id = Some(visit.time.to_string().into());
        }
        let record = match rng.random_range(0..10) {
            0 | 1 => None,
            2 => self.sales.get(&id).cloned(),
            _ => Some(visit),
        };
        match &record {
            Some(visit) => self.sales.insert(id.clone(), visit.clone()),
            None => self.sales.remove(&id),
        };
        (id, record)
    }

    /// A monitor that has the last network update under each key, in any order, and another's snapshot.
    fn restarted(&self, rng: &mut Rng, options: &Options, old: &Monitor) -> Monitor {
        let mut updates = Vec::from_iter(self.world.removed.iter().cloned().map(NetworkUpdate::RemoveUser));
        updates.extend(self.user_aliases.clone().into_iter().map(|(id, to)| NetworkUpdate::AliasUser(id, Some(to))));
        updates.extend(self.place_aliases.clone().into_iter().map(|(id, to)| NetworkUpdate::AliasPlace(id, Some(to))));
        updates.shuffle(rng);
        let mut monitor = Monitor::new(self.world.network(rng), options.clone());
        let restore_at = rng.random_range(0..=updates.len());
        for update in updates.drain(..restore_at) {
            monitor.update(update).unwrap();
        }
        monitor.restore(old.image());
        updates.into_iter().for_each(|update| monitor.update(update).unwrap());
        monitor
    }
}

/// Returns how many of the answers that it compared had members while there were aliases.
fn stream(rng: &mut Rng, size: Size) -> usize {
    let plan = [Plan::Auto, Plan::Index, Plan::Grow][rng.random_range(0..3)];
    let options = Options { history: "2d".parse().unwrap(), budget: u64::MAX, plan, ..Options::default() };
    let (sales, user_aliases, place_aliases) = Default::default();
    let mut said = Said { world: TestData::random(rng, size), sales, user_aliases, place_aliases };
    let (mut now, has_periods, mut with_members) = (100, rng.random_bool(0.5), 0);
    let queries = Vec::from_iter((0..10).map(|number| said.world.random_query(rng, &format!("q{number}"))));
    let mut monitor = said.world.monitor(rng, &options, hour(now));
    queries.iter().for_each(|query| monitor.register(query.clone()).unwrap());

    for batch in 0..40 {
        for _ in 0..if batch == 0 { 10 * size.users } else { rng.random_range(0..size.users) } {
            let records =
                Vec::from_iter((0..rng.random_range(1..3)).map(|_| said.random_record(rng, now, has_periods)));
            monitor.correct(records.iter().map(|(id, it)| SaleRecord { id: Some(id), check_in: it.clone() }), 0);
            if rng.random_ratio(1, size.users as u32) {
                monitor.update(said.random_alias(rng)).unwrap();
            }
            if rng.random_ratio(1, 2 * size.users as u32) {
                let update = said.world.random_update(rng);
                said.world.apply(&update);
                monitor.update(update).unwrap();
            }
        }
        if rng.random_bool(0.1) {
            monitor = said.restarted(rng, &options, &monitor);
            queries.iter().for_each(|query| monitor.register(query.clone()).unwrap());
        }
        now += [0, 0, 1, 2, 5][rng.random_range(0..5)];
        monitor.advance(hour(now));

        let clean = said.clean();
        let fresh = clean.monitor(rng, &options, hour(now));
        assert_eq!(monitor.stats().visits, fresh.stats().visits, "batch {batch}");
        for query in &queries {
            let query = Query { user: main_id(&said.user_aliases, &query.user), ..query.clone() };
            let answer = fresh.search(&query).unwrap();
            assert_eq!(monitor.answer(&query.id).as_ref(), Some(&answer), "batch {batch}: {query:?}");
            if batch % 20 == 19 {
                Oracle::new(&clean, &query, hour(now)).assert_sound(&answer);
            }
            with_members += usize::from(!answer.users.is_empty() && !said.user_aliases.is_empty());
        }
    }
    with_members
}

#[test]
fn any_mix_of_sales_corrections_aliases_and_restarts_gives_the_answer_of_the_clean_data() {
    let mut with_members = 0;
    for_seeds(16, |rng| with_members += stream(rng, Size::TINY) + stream(rng, Size::MEDIUM));
    assert!(with_members > 800, "only {with_members} answers had members");
}

/// Ana, Ben and Cy have joined with two visits, of which one is still in the window.
fn steady_group() -> Monitor {
    let visits = ["ana", "ben", "cy"].map(|user| (user, "cafe", 1));
    let mut monitor = Scene::new("ana-ben ana-cy ben-cy", &[("cafe", 0.0, "tea")]).monitor(Plan::Auto, &visits);
    let (min_user_visits, stay_visits) = (Threshold::Visits(2.0), Some(Threshold::Visits(1.0)));
    monitor.register(Query { min_user_visits, stay_visits, ..Query::new("all", "*", ["tea"]) }).unwrap();
    monitor.ingest(["ana", "ben", "cy"].map(|user| CheckIn::new(user, "cafe", hour(400))));
    assert_eq!(monitor.advance(hour(400))[0].user_count, 3);
    assert_eq!(monitor.advance(hour(900)), []);
    monitor
}

#[test]
fn a_customer_with_a_new_card_and_a_renumbered_store_change_nothing() {
    let mut monitor = steady_group();
    monitor.ingest(["ana", "ben", "cy2"].map(|user| CheckIn::new(user, "107", hour(1_000))));
    monitor.update(NetworkUpdate::AliasUser("cy2".into(), Some("cy".into()))).unwrap();
    monitor.update(NetworkUpdate::AliasPlace("107".into(), Some("cafe".into()))).unwrap();
    assert_eq!(monitor.advance(hour(1_200)), []);

    monitor.update(NetworkUpdate::AliasUser("cy2".into(), None)).unwrap();
    assert_eq!(monitor.advance(hour(1_200))[0].user_count, 0);
}

#[test]
fn a_member_whose_old_card_becomes_the_alias_stays_in_the_same_group() {
    let mut monitor = steady_group();
    monitor.update(NetworkUpdate::AliasUser("cy".into(), Some("cy2".into()))).unwrap();
    let change = monitor.advance(hour(900)).remove(0);
    assert_eq!((&*change.query, change.seq, change.cause), ("all~1", 2, Cause::Alias));
    assert_eq!((change.users_added, &*change.left_because["cy"]), (vec!["cy2".to_owned()], "alias"));
}
