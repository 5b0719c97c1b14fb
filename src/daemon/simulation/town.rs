//! The simulated town, what its producers send, and what the daemons must make of it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use rand::RngExt;
use serde_json::{Value, json};

use super::client::World;
use super::definition::{Definition, members_before};
use crate::daemon::kafka::{OutputTopic, Record, Transaction};
use crate::daemon::records::{Decoded, Decoder, FieldNames, Offsets, Progress, decode_query, decode_update, to_json};
use crate::data::ReadOptions;
use crate::engine::model::{Answer, Change, CheckIn, Community, Place, Position, Query, Span, Time};
use crate::engine::monitor::{Monitor, Options, Plan};
use crate::engine::network::NetworkBuilder;

/// The partitions of the communities topic.
pub const PARTITIONS: i32 = 4;
const USERS: u32 = 6;
const PLACES: u32 = 3;
/// The query of a pair who come often enough that their community, once formed, must never change.
pub const STEADY: &str = "steady";

static DECODERS: LazyLock<[Decoder; 2]> = LazyLock::new(|| {
    let names = FieldNames::new(["u", "p", "t"], &["e"]);
    let correcting = ReadOptions::default().corrections(true).keep("void!=true").unwrap();
    [ReadOptions::default(), correcting].map(|it| Decoder::new(&names, &Default::default(), it, hours(1)).unwrap())
});

pub fn decoder(has_corrections: bool) -> &'static Decoder {
    &DECODERS[usize::from(has_corrections)]
}

pub fn hours(count: i64) -> Span {
    Span::from_millis(count * 3_600_000).unwrap()
}

pub fn hour(count: i64) -> Time {
    Time::from_micros(count * 3_600_000_000).unwrap()
}

pub fn monitor(history: Span) -> Monitor {
    monitor_with_budget(history, Options::default().budget)
}

pub fn monitor_with_budget(history: Span, budget: u64) -> Monitor {
    let mut network = NetworkBuilder::new();
    for (a, b) in (0..USERS).flat_map(|a| (0..a).map(move |b| (a, b))).filter(|(a, b)| (a + b) % 4 != 0) {
        network.friendship(&a.to_string(), &b.to_string()).unwrap();
    }
    network.friendship("x", "y").unwrap();
    for place in 0..PLACES {
        network.place(Place::new(place.to_string(), Position { lat: 0.0, lon: 0.0 }, ["food"])).unwrap();
    }
    Monitor::new(network.build(), Options { history, budget, plan: Plan::Grow, ..Options::default() })
}

pub fn steady_query() -> Query {
    Query { k: 2, window: hours(24), ..Query::new(STEADY, "x", ["food"]) }
}

impl World {
    pub fn check_in(&mut self, partition: i32, value: &Value, within: Option<usize>) {
        self.cluster.append((&self.topics.check_ins[0], partition), "k", Some(to_json(value)), within);
    }

    pub fn steady_pair_visits(&mut self, at_hour: i64) {
        ["x", "y"].into_iter().for_each(|user| self.check_in(0, &json!({"u": user, "p": 0, "t": hour(at_hour)}), None));
    }

    /// Sends a check-in dated about this hour. It may be late, too old, bad, aborted or sent twice.
    pub fn random_check_in(&mut self, at_hour: i64) {
        let count = self.cluster.partitions(&self.topics.check_ins[0]).len() as i32;
        let time = hour(at_hour - if self.chance(0.2) { self.random.random_range(0..40) } else { 0 });
        let within = self.chance(0.1).then(|| self.cluster.begin(None));
        let random = &mut self.random;
        let value = match random.random_range(0..12) {
            0 => json!({"u": 1}),
            1 => json!({"u": 1, "p": 1, "t": "2999-01-01T00:00:00Z"}),
            _ => {
                let user = random.random_range(0..USERS);
                // Each pair of friends has a favourite place, so that groups stand apart, and other visits merge them.
                let place = if random.random_bool(0.7) { user / 2 } else { random.random_range(0..=PLACES) };
                json!({"u": user, "p": place, "t": time, "e": random.random::<u32>()})
            }
        };
        if self.has_corrections {
            self.sale(value, within);
        } else {
            for _ in 0..1 + usize::from(self.chance(0.1)) {
                let partition = self.random.random_range(0..count);
                self.check_in(partition, &value, within);
            }
        }
        if let Some(transaction) = within {
            self.cluster.transactions[transaction].outcome = Some(self.chance(0.5));
            self.cluster.write_markers(|| true);
        }
    }

    /// Sends a check-in as the latest record of one of a few sales, each of which keeps to its partition.
    fn sale(&mut self, mut value: Value, within: Option<usize>) {
        let sale = self.random.random_range(0..60);
        (value["e"], value["void"]) = (json!(sale), json!(self.chance(0.15)));
        self.check_in(sale % 2, &value, within);
    }

    /// Registers, replaces, deletes or spoils a query.
    pub fn random_query(&mut self) {
        let random = &mut self.random;
        let id = format!("q{}", random.random_range(0..6));
        let mut value = match random.random_range(0..9) {
            0 => None,
            1 => Some(json!({"user": 1, "keywords": ["food"], "window": "99d"})),
            2..4 => Some(json!({
                "user": "*",
                "keywords": ["food"],
                "k": 2,
                "max_hops": random.random_range(1..3),
                "window": hours(12 * random.random_range(1..3)),
            })),
            4 | 5 => Some(json!({
                "user": random.random_range(0..USERS),
                "keywords": ["food"],
                "k": 2,
                // Members' visits are averaged, so communities have rivals.
                "min_place_visits": 1.0 + 0.25 * f64::from(random.random_range(0..3)),
                "window": hours(12 * random.random_range(1..3)),
                "follow": true,
            })),
            _ => Some(json!({
                "user": random.random_range(0..USERS),
                "keywords": ["food"],
                "k": random.random_range(2..4),
                "min_user_visits": random.random_range(1..3),
                "window": hours(12 * random.random_range(1..3)),
            })),
        };
        if let Some(query) = value.as_mut().filter(|query| query["user"] == "*" || query["follow"] == true) {
            if random.random_bool(0.3) {
                (query["min_user_visits"], query["stay_visits"]) = (json!(2), json!(1));
            }
            if query["user"] == "*" && random.random_bool(0.5) {
                query["revive_within"] = json!(hours(24 * random.random_range(1..3)));
            }
        }
        self.cluster.append((&self.topics.queries, 0), &id, value.as_ref().map(to_json), None);
    }

    pub fn random_update(&mut self) {
        let random = &mut self.random;
        let (a, removed) = (random.random_range(0..USERS - 1), random.random_bool(0.4));
        let (b, place) = (random.random_range(a + 1..USERS), random.random_range(1..=PLACES));
        let (key, value) = match random.random_range(0..if self.has_corrections { 16 } else { 10 }) {
            10..14 => (format!("alias:{b}"), json!({"alias": {"id": b, "user": a}, "removed": removed})),
            14.. => {
                let alias = json!({"id": place, "place": place - 1});
                (format!("place_alias:{place}"), json!({"place_alias": alias, "removed": removed}))
            }
            0 => (format!("user:{a}"), json!({"user": {"id": a}, "removed": true})),
            1 => ("junk".to_owned(), json!({})),
            2..5 => {
                let fields = json!({"id": place, "lat": 0, "lon": 0, "keywords": ["food"]});
                (format!("place:{place}"), json!({"place": fields, "removed": removed}))
            }
            _ => {
                (format!("friendship:[{a},{b}]"), json!({"friendship": {"source": a, "target": b}, "removed": removed}))
            }
        };
        self.cluster.append((&self.topics.network, 0), &key, Some(to_json(&value)), None);
    }

    /// The latest progress of each partition that a reader can see.
    pub fn progress(&self) -> Vec<Progress> {
        let stable = self.cluster.topics[&self.topics.progress].partitions[0].stable();
        let records = self.cluster.committed((&self.topics.progress, 0), 0..stable);
        let latest: BTreeMap<_, _> = records.map(|(record, _)| (&record.key, record)).collect();
        latest.into_values().map(parsed).collect()
    }

    pub fn changes(&self) -> Vec<Change> {
        self.cluster.all(&self.topics.changes).into_iter().map(|(_, record)| parsed(record)).collect()
    }
}

pub fn parsed<T: serde::de::DeserializeOwned>(record: &Record<Vec<u8>>) -> T {
    serde_json::from_slice(record.value.as_ref().unwrap()).unwrap()
}

fn owned(check_in: CheckIn<'_>) -> CheckIn<'static> {
    CheckIn::new(check_in.user.into_owned(), check_in.place.into_owned(), check_in.time)
}

/// What follows from the inputs up to some offsets, worked out from scratch.
struct Truth {
    monitor: Monitor,
    /// A suspended query has none.
    queries: BTreeMap<String, Option<Query>>,
    latest: Option<Time>,
    /// The sales that stand so far. The monitor is given only those that stand in the end.
    sales: BTreeMap<String, CheckIn<'static>>,
    /// The keys of the dead letters.
    bad: BTreeSet<String>,
}

impl Truth {
    fn of(world: &World, until: &Offsets, history: Span) -> Self {
        let (queries, latest, sales, bad) = Default::default();
        let mut truth = Self { monitor: monitor(history), queries, latest, sales, bad };
        for (topic, partition, end) in until.iter() {
            for (record, _) in world.cluster.committed((topic, partition), 0..end) {
                if truth.take(world, topic, record).is_none() {
                    truth.bad.insert(format!("{topic}:{partition}:{}", record.offset));
                }
            }
        }
        truth.monitor.ingest(truth.sales.values().cloned());
        truth
    }

    fn take(&mut self, world: &World, topic: &str, record: &Record<Vec<u8>>) -> Option<()> {
        let (key, value) = (record.key.as_deref(), record.value.as_deref());
        if topic == world.topics.network {
            return self.monitor.update(decode_update(key, value).ok()?).ok();
        }
        if topic == world.topics.queries {
            let id = str::from_utf8(key?).ok()?;
            self.queries.remove(id);
            let Some(value) = value else { return Some(()) };
            let query = decode_query(id, value).ok().filter(|query| self.monitor.admit(query).is_ok());
            return self.queries.entry(id.to_owned()).or_insert(query).as_ref().map(drop);
        }
        let record = Record { value, ..Record::default() };
        let outcome = decoder(world.has_corrections).decode(&record, world.wall, |decoded| match decoded {
            Decoded::Visit { check_in, sale, .. } => {
                self.latest = self.latest.max(Some(check_in.time));
                match sale {
                    Some(sale) => _ = self.sales.insert(sale.into_owned(), owned(check_in)),
                    None => _ = self.monitor.ingest([check_in]),
                }
            }
            Decoded::Withdrawn(sale, _) => _ = self.sales.remove(&*sale),
            Decoded::Skipped(_) => {}
        });
        outcome.ok()
    }

    /// Whether an answer is right, given its members before it and those of its query's other groups.
    fn agrees(&self, published: &Answer, before: &[String], in_any_group: &[String]) -> bool {
        let main_id = |id: &String| self.monitor.network().main_user_id(id).to_owned();
        let [before, in_any_group] =
            &[before, in_any_group].map(|ids| Vec::from_iter(BTreeSet::from_iter(ids.iter().map(main_id))));
        let with_main_seed = |query: &Query| Query { user: main_id(&query.user), ..query.clone() };
        let is_group = published.group_of.is_some();
        let expected = match &self.queries.get(published.query_id()).map(|query| query.as_ref().map(with_main_seed)) {
            Some(Some(query)) if is_group && query.is_every_group() => {
                return Definition::of(query, &self.monitor, in_any_group).is_right_group(published, before);
            }
            Some(Some(query)) if !is_group && query.follow => {
                return Definition::of(query, &self.monitor, before).follows(published, before);
            }
            Some(Some(query)) if !is_group && !query.is_every_group() => self.monitor.search(query).unwrap(),
            Some(None) => return true,
            _ => Answer::empty(&published.query, published.at),
        };
        (&published.users, &published.places) == (&expected.users, &expected.places)
    }

    /// Checks all that stands once the daemons have caught up.
    fn check(&self, communities: &BTreeMap<String, Community>) {
        for id in self.queries.keys().chain(communities.keys()) {
            let published = communities.get(id).cloned().unwrap_or_else(|| Community::unpublished(id)).answer;
            // A group's seed may have changed since its last record.
            let agrees_under = |seed: &String| {
                self.agrees(
                    &Answer { seed: Some(seed.clone()), ..published.clone() },
                    &published.users,
                    &published.users,
                )
            };
            assert!(
                self.agrees(&published, &published.users, &published.users) || published.users.iter().any(agrees_under),
                "{published:?}"
            );
        }
        for query in self.queries.values().flatten().filter(|query| query.is_every_group()) {
            let answers = communities.values().map(|community| &community.answer);
            let groups: Vec<_> = answers.filter(|answer| answer.query_id() == query.id).collect();
            assert!(
                Definition::of(query, &self.monitor, &[]).is_complete(&groups),
                "a group is missing from {groups:?}"
            );
        }
    }
}

/// Each community in a transaction must be the right answer for just what its progress says has been read, or for
/// what had been read when a background evaluation of this claim began. Returns the progress.
pub fn check_transaction(world: &World, number: u64, transaction: &Transaction) -> Progress {
    let of = |topic| transaction.records.iter().filter(move |record| record.topic == topic).flat_map(|r| &r.value);
    let progress =
        Progress::decode(of(OutputTopic::Progress).next().expect("progress is in every transaction")).unwrap();
    if of(OutputTopic::Communities).next().is_none() || progress.complete_from.is_some() {
        return progress;
    }
    let truth_at = |read: Offsets, clock: Option<Time>| {
        let mut truth = Truth::of(world, &read, progress.history);
        clock.into_iter().for_each(|clock| truth.monitor.slide(clock));
        truth
    };
    let (clock, offsets) = progress.furthest();
    let now = truth_at(offsets.iter().chain(world.logs_read(number)).collect(), clock);
    let process = &world.processes[&number];
    let communities = of(OutputTopic::Communities).map(|value| serde_json::from_slice::<Community>(value).unwrap());
    let steps = communities.filter(|community| community.revision == 0).zip(of(OutputTopic::Changes));
    let steps: Vec<(Vec<String>, Answer)> = steps
        .map(|(it, change)| (members_before(&it.answer, &serde_json::from_slice(change).unwrap()), it.answer))
        .collect();
    for (before, published) in &steps {
        let query = published.query_id();
        let of_query = steps.iter().filter(|(_, other)| other.query_id() == query);
        let in_any_group: Vec<String> = of_query.flat_map(|(before, _)| before.clone()).collect();
        // An answer that follows what is published is right only if no other owner has published meanwhile. If one can
        // have, this transaction is of an old generation, and the cluster refuses it.
        let follows =
            now.queries.get(query).and_then(Option::as_ref).is_some_and(|it| it.follow || it.is_every_group());
        if follows && !process.may_commit_in(world.cluster.generation) {
            continue;
        }
        let is_of_background_evaluation = |read: &Offsets| {
            let read = read.iter().chain(process.read_at_claim.iter().flat_map(Offsets::iter)).collect();
            let then = truth_at(read, Some(published.at));
            then.queries.get(query) == now.queries.get(query) && then.agrees(published, before, &in_any_group)
        };
        let is_current =
            clock.is_none_or(|clock| clock <= published.at) && now.agrees(published, before, &in_any_group);
        assert!(
            is_current || process.evaluation_reads.iter().rev().any(is_of_background_evaluation),
            "{published:?} among {steps:?}"
        );
    }
    progress
}

/// Checks all that was committed, once the daemons have caught up. Returns the communities.
pub fn check_outcome(world: &World, history: Span) -> BTreeMap<String, Community> {
    let mut communities = fold_transactions(world);
    let mut latest = BTreeMap::new();
    for (_, record) in world.cluster.all(&world.topics.communities) {
        let id = String::from_utf8(record.key.clone().unwrap()).unwrap();
        if record.value.is_some() {
            latest.insert(id, parsed::<Community>(record));
        } else if let Some(removed) = latest.remove(&id) {
            let is_forgotten = removed.answer.is_ended_group() && removed.answer.revivable.is_none();
            assert!(is_forgotten && communities.remove(&id) == Some(as_changes_tell(&removed)), "{id} is removed");
        }
    }
    assert_eq!(communities, latest.iter().map(|(id, it)| (id.clone(), as_changes_tell(it))).collect());

    let mut reached: BTreeMap<_, Progress> = BTreeMap::new();
    for (_, record) in world.cluster.all(&world.topics.progress) {
        let now: Progress = parsed(record);
        if let Some(before) = reached.insert(&record.key, now.clone()) {
            assert!(now.clock >= before.clock && now.offsets.reach(&before.offsets), "{now:?}");
            assert!(now.furthest().0 >= before.furthest().0 && now.furthest().1.reach(before.furthest().1), "{now:?}");
        }
    }

    let topics = &world.topics;
    let ends = [&topics.check_ins[0], &topics.queries, &topics.network].into_iter().flat_map(|topic| {
        (0..world.cluster.topics[topic].partitions.len() as i32).map(|partition| (topic.as_str(), partition, i64::MAX))
    });
    let mut truth = Truth::of(world, &ends.collect(), history);
    truth.latest.into_iter().for_each(|latest| truth.monitor.slide(latest));
    truth.check(&communities);
    let letters = world.cluster.all(&topics.dead_letters).into_iter().flat_map(|(_, record)| record.key.clone());
    let mut letters: Vec<_> = letters.map(|key| String::from_utf8(key).unwrap()).collect();
    letters.sort();
    assert_eq!(letters, Vec::from_iter(truth.bad), "each bad record has one dead letter");
    for remembered in latest.values().filter_map(|community| community.answer.revivable.as_ref()) {
        assert!(!remembered.users.iter().any(|user| truth.monitor.network().has_removed(user)), "{remembered:?}");
    }
    if topics.has_member_events {
        let queries: Vec<Query> = truth.queries.into_values().flatten().collect();
        super::members::check_events(world, &latest, &queries, &truth.monitor);
    }
    latest
}

/// A community's record, less what no change tells of.
fn as_changes_tell(community: &Community) -> Community {
    // An ended group's seed is forgotten once they are removed.
    let seed = community.answer.seed.clone().filter(|_| !community.answer.users.is_empty());
    Community::new(Answer { revivable: None, seed, ..community.answer.clone() }, community.seq)
}

/// Applies the committed changes, and demands that each transaction leaves each query's groups disjoint.
fn fold_transactions(world: &World) -> BTreeMap<String, Community> {
    let mut communities: BTreeMap<String, Community> = BTreeMap::new();
    let entries = &world.cluster.topics[&world.topics.changes].partitions[0].entries;
    let mut changes: Vec<(Option<usize>, Change)> = Vec::new();
    for (record, _) in world.cluster.committed((&world.topics.changes, 0), 0..i64::MAX) {
        changes.push((entries[record.offset as usize].transaction, parsed(record)));
    }
    // The records of different instances' transactions are interleaved.
    changes.sort_by_key(|(transaction, _)| *transaction);
    for transaction in changes.chunk_by(|a, b| a.0 == b.0) {
        for (_, change) in transaction {
            assert!(change.query != STEADY || change.seq == 1, "the steady pair's community changed: {change:?}");
            fold(communities.entry(change.query.clone()).or_insert_with_key(|id| Community::unpublished(id)), change);
        }
        let mut members = BTreeSet::new();
        for Community { answer, .. } in communities.values() {
            assert!(answer.users.iter().all(|user| members.insert((answer.query_id(), user))), "{answer:?} overlaps");
        }
    }
    communities
}

/// Applies a change as a subscriber would, demanding that it comes next and fits.
fn fold(community: &mut Community, change: &Change) {
    let Community { answer, seq, .. } = community;
    assert!(change.seq == *seq + 1 && change.at >= answer.at, "{change:?} follows {seq} at {}", answer.at);
    let may_be_revived = answer.merged_into.is_none() && change.at <= answer.at.plus(hours(48));
    assert!(!answer.is_ended_group() || may_be_revived, "a group's id is used again: {change:?}");
    assert!(change.left_because.keys().eq(&change.users_removed), "a departure has no rule: {change:?}");
    answer.group_of.clone_from(&change.group_of);
    answer.seed = change.seed.clone().filter(|_| change.user_count > 0);
    answer.split_from.clone_from(&change.split_from);
    answer.merged_into.clone_from(&change.merged_into);
    let lists = [
        (&mut answer.users, &change.users_added, &change.users_removed),
        (&mut answer.places, &change.places_added, &change.places_removed),
    ];
    for (list, added, removed) in lists {
        assert!(removed.iter().all(|id| list.contains(id)) && !added.iter().any(|id| list.contains(id)), "{change:?}");
        list.retain(|id| !removed.contains(id));
        list.extend(added.iter().cloned());
        list.sort();
    }
    (*seq, answer.at, answer.optimal, answer.upper_bound) = (change.seq, change.at, change.optimal, change.upper_bound);
}
