//! Pages and rewinds against every change and community that was published, on a log in memory.

use std::ops::Range;
use std::sync::mpsc::{self, Receiver};

use futures_util::FutureExt;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::readers::Job;
use super::walk::MOST_BYTES;
use super::*;
use crate::daemon::kafka::{BrokerError, ChangeLog, Extent, OffsetRange, partition_of};
use crate::daemon::records::{ChangeFormat, Record};
use crate::engine::model::{Answer, Cause, Change, ChangeKind, group_id};

const USERS: [&str; 4] = ["ana", "ben", "cy", "dee"];

type Test<'a> = &'a dyn Fn(&Change) -> bool;

fn minute(number: i64) -> Time {
    Time::from_micros(number * 60_000_000).unwrap()
}

/// Each change is published at its own `at`, and is followed by a gap such as a marker leaves.
#[derive(Default)]
struct Log {
    is_compacted: bool,
    partitions: Vec<Vec<Record<Vec<u8>>>>,
    /// The changes before this time have been deleted.
    kept_from: Option<Time>,
    published: Vec<(Change, Community)>,
    records_read: usize,
}

impl Log {
    fn new(partitions: usize) -> Self {
        Self { partitions: (0..partitions).map(|_| Vec::new()).collect(), ..Self::default() }
    }

    /// A seeded query, and groups that come and go.
    fn random(seed: u64, partitions: usize, minutes: i64) -> Self {
        let (mut log, mut random) = (Self::new(partitions), Pcg64::seed_from_u64(seed));
        let (mut numbers, mut last_number) = ([1, 2, 3], 3);
        for now in 1..=minutes {
            let mut some =
                |ids: &[&str]| ids.iter().filter(|_| random.random_bool(0.7)).map(|&id| id.to_owned()).collect();
            let (users, places): (Vec<String>, _) = (some(&USERS), some(&["bar", "cafe"]));
            let slot = random.random_range(0..=numbers.len());
            let id = numbers.get(slot).map_or("seeded".to_owned(), |&number| group_id("all", number));
            let mut answer = Answer::empty(&id, minute(now));
            let ends = users.is_empty() || random.random_bool(0.03);
            if !ends {
                (answer.users, answer.places) = (users, places);
            }
            if slot < numbers.len() {
                let other =
                    Some(group_id("all", *numbers.choose(&mut random).unwrap())).filter(|it| log.latest(it).seq > 0);
                answer.group_of = Some("all".to_owned());
                if ends {
                    last_number += 1;
                    (answer.merged_into, numbers[slot]) = (other, last_number);
                } else if log.latest(&id).seq == 0 {
                    answer.split_from = other;
                }
            }
            log.publish(answer);
        }
        log
    }

    fn publish(&mut self, answer: Answer) {
        let mut community = self.latest(&answer.query);
        let Some(change) = community.step_to(answer, Cause::Stream) else { return };
        let format = if change.seq % 5 == 0 { ChangeFormat::Cloudevents } else { ChangeFormat::Plain };
        let partition = partition_of(&change.query, self.partitions.len() as i32);
        let records = &mut self.partitions[partition as usize];
        records.push(Record {
            offset: 2 * records.len() as i64,
            timestamp: Some(change.at),
            key: Some(change.query.clone().into_bytes()),
            value: Some(format.encode(&change, "changes")),
            ..Record::default()
        });
        self.published.push((change, community));
    }

    fn community_at(&self, id: &str, at: Time) -> Community {
        let found = self.published.iter().rfind(|(change, _)| change.query == id && change.at <= at);
        found.map_or_else(|| Community::unpublished(id), |(_, community)| community.clone())
    }

    fn latest(&self, id: &str) -> Community {
        self.community_at(id, Time::MAX)
    }

    /// The kept changes that pass `test`, the newest first.
    fn kept(&self, test: impl Fn(&Change) -> bool) -> Vec<Change> {
        let changes = self.published.iter().rev().map(|(change, _)| change);
        changes.filter(|change| Some(change.at) >= self.kept_from && test(change)).cloned().collect()
    }

    /// Every page, each from the text of the cursor before. A hurried request is over as soon as it starts.
    fn pages(&mut self, selection: &Selection, limit: usize, hurried: bool) -> Vec<Page> {
        let (mut pages, mut before) = (Vec::new(), None);
        loop {
            let extent = self.extent().unwrap();
            let page = Walk::new(self, &extent, selection, before).unwrap().page(limit, &|| hurried).unwrap();
            assert!(page.changes.len() <= limit);
            before = page.next.as_ref().map(|cursor| cursor.to_string().parse().unwrap());
            pages.push(page);
            if before.is_none() {
                return pages;
            }
        }
    }

    /// In hurried requests. An ended group's record has been removed.
    fn rewind(&mut self, id: &str, at: Time) -> Result<PastCommunity, HistoryError> {
        let latest = Some(self.latest(id)).filter(|latest| !latest.answer.is_ended_group());
        if let Some(past) = latest.as_ref().and_then(|latest| PastCommunity::if_unchanged(latest, at)) {
            return Ok(past);
        }
        let mut rewind = Rewind::new(id.to_owned(), latest, at);
        loop {
            if let Some(past) = rewind.go_on(self, "5m".parse().unwrap(), &|| true)? {
                return Ok(past);
            }
        }
    }
}

impl ChangeLog for Log {
    fn may_be_compacted(&mut self) -> bool {
        self.is_compacted
    }

    fn extent(&mut self) -> Result<Extent, BrokerError> {
        let range = |records: &Vec<Record<Vec<u8>>>| OffsetRange {
            low: 2 * records.partition_point(|record| record.timestamp < self.kept_from) as i64,
            high: 2 * records.len() as i64,
        };
        Ok(Extent { partitions: self.partitions.iter().map(range).collect(), is_settled: true })
    }

    fn read(&mut self, at: i32, offsets: Range<i64>, each: &mut dyn FnMut(Record<&[u8]>)) -> Result<(), BrokerError> {
        for Record { offset, timestamp, key, value, .. } in &self.partitions[at as usize] {
            if offsets.contains(offset) && *timestamp >= self.kept_from {
                self.records_read += 1;
                let (key, value) = (key.as_deref(), value.as_deref());
                each(Record { offset: *offset, timestamp: *timestamp, key, value, ..Record::default() });
            }
        }
        Ok(())
    }
}

fn of(id: &str) -> Selection {
    Selection { id: Some(id.to_owned()), has_groups: id == "all", ..Selection::default() }
}

fn changes_in(pages: Vec<Page>) -> Vec<Change> {
    pages.into_iter().flat_map(|page| page.changes).collect()
}

#[test]
fn pages_hold_each_wanted_change_once_and_the_newest_first() {
    for (seed, partitions, limit, hurried) in
        [(1, 1, 1_000, false), (2, 1, 70, true), (3, 3, 90, false), (4, 5, 200, true)]
    {
        let mut log = Log::random(seed, partitions, 900);
        log.kept_from = (seed % 2 == 0).then(|| minute(150));
        let group =
            log.kept(|change| change.merged_into.as_ref().is_some_and(|it| *it != change.query))[3].merged_into.clone();
        let id = group.as_deref().unwrap();
        let (since, until, ben) = (minute(400), minute(700), "ben".to_owned());
        let cases: [(Selection, Test); 9] = [
            (Selection::default(), &|_| true),
            (of("seeded"), &|it| it.query == "seeded"),
            (of("all"), &|it| it.query != "seeded"),
            (of(id), &|it| it.query == id),
            (Selection { related: true, ..of(id) }, &|it| {
                it.query == id || it.split_from == group || it.merged_into == group
            }),
            (Selection { since: Some(since), until: Some(until), ..of("all") }, &|it| {
                it.query != "seeded" && (since..=until).contains(&it.at)
            }),
            (Selection { members_only: true, ..of("seeded") }, &|it| {
                it.query == "seeded" && it.users_added.len() + it.users_removed.len() > 0
            }),
            (Selection { kinds: vec![ChangeKind::Dissolved], ..Selection::default() }, &|it| it.user_count == 0),
            (Selection { user_ids: vec![ben.clone()], ..Selection::default() }, &|it| {
                it.users_added.contains(&ben) || it.users_removed.contains(&ben)
            }),
        ];
        for (selection, test) in cases {
            let expected = log.kept(test);
            assert!(!expected.is_empty());
            assert!(changes_in(log.pages(&selection, limit, hurried)) == expected, "seed {seed}, {selection:?}");
        }
    }
}

#[test]
fn a_group_s_history_is_read_no_further_back_than_its_forming_and_says_if_that_has_expired() {
    let mut log = Log::random(5, 1, 3_000);
    log.kept_from = Some(minute(100));
    let young = log.kept(|change| change.seq == 1)[0].query.clone();
    assert!(!log.pages(&Selection { related: true, ..of(&young) }, 100, false).pop().unwrap().expired);
    assert!(log.records_read < 700, "{}", log.records_read);
    let expired: Vec<bool> = log.pages(&of("seeded"), 500, false).iter().map(|page| page.expired).collect();
    assert_eq!(expired, [false, true]);
}

#[test]
fn large_changes_come_in_pages_of_bounded_size() {
    let mut log = Log::new(2);
    for now in 0..12 {
        let users = vec![format!("{now}{}", "x".repeat(MOST_BYTES / 8))];
        log.publish(Answer { users, ..Answer::empty("q", minute(now)) });
    }
    let pages = log.pages(&Selection::default(), 100, false);
    assert!(pages.iter().all(|page| page.changes.len() <= 4));
    assert!(changes_in(pages) == log.kept(|_| true));
}

#[test]
fn a_rewind_gives_what_was_published_or_says_that_it_cannot_tell() {
    let (mut answered_without_its_change, mut refused) = (0, 0);
    for (seed, partitions, kept_from) in
        [(6, 1, None), (7, 3, None), (8, 1, Some(minute(300))), (9, 2, Some(minute(300)))]
    {
        let mut log = Log::random(seed, partitions, 600);
        // It changes seldom, so that the change before a time is often gone.
        for (now, user) in [(0, "ana"), (601, "ben")] {
            log.publish(Answer { users: vec![user.to_owned()], ..Answer::empty("quiet", minute(now)) });
        }
        let partition = partition_of("quiet", partitions as i32) as usize;
        log.partitions[partition].sort_by_key(|record| record.timestamp);
        (0..).step_by(2).zip(&mut log.partitions[partition]).for_each(|(offset, record)| record.offset = offset);
        log.kept_from = kept_from;
        let firsts = log.published.iter().filter(|(change, _)| change.seq == 1);
        for id in Vec::from_iter(firsts.map(|(change, _)| change.query.clone())) {
            for at in (0..=650).step_by(65).map(minute) {
                let Community { answer, seq, .. } = log.community_at(&id, at);
                match log.rewind(&id, at) {
                    Ok(past) => {
                        answered_without_its_change += usize::from(seq > 0 && past.since.is_none());
                        assert!(past.since.is_none_or(|since| since == answer.at));
                        let lists = (Vec::from_iter(past.users), Vec::from_iter(past.places));
                        assert_eq!((past.seq, lists), (seq, (answer.users, answer.places)), "{id} at {at}");
                    }
                    Err(HistoryError::Expired(known_since)) => {
                        refused += 1;
                        let needed = |change: &Change| change.query == id && change.seq == seq.max(1);
                        assert!(log.kept(needed).is_empty(), "{id} at {at}");
                        assert!(known_since.is_none_or(|since| since > at && log.rewind(&id, since).is_ok()));
                    }
                    Err(other) => panic!("{other}"),
                }
            }
        }
    }
    assert!(answered_without_its_change > 0 && refused > 0);
}

/// Ana is in `q` from minute 1, Ben from 200 and Cy from 400. Another query changes every ten minutes.
fn growing_community() -> Log {
    let mut log = Log::new(1);
    for now in 1..500 {
        let (id, members) = match now {
            1 | 200 | 400 => ("q", 1 + now as usize / 200),
            _ if now % 10 == 5 => ("other", 1 + now as usize / 10 % 2),
            _ => continue,
        };
        let users = USERS[..members].iter().map(|&user| user.to_owned()).collect();
        log.publish(Answer { users, ..Answer::empty(id, minute(now)) });
    }
    log
}

#[test]
fn a_deleted_change_is_not_dated_by_another_partition_or_in_a_compacted_topic() {
    let mut log = growing_community();
    log.kept_from = Some(minute(250));
    assert_eq!(log.rewind("q", minute(300)).unwrap().users.len(), 2);
    log.is_compacted = true;
    assert!(matches!(log.rewind("q", minute(300)), Err(HistoryError::Expired(_))));

    // The topic grows, and the key's last change goes to a new partition, which holds an older record of another key.
    let mut log = growing_community();
    let count = (2..).find(|&count| partition_of("q", count) != 0).unwrap();
    let mut moved: Vec<_> =
        log.partitions[0].extract_if(.., |it| [15, 400].map(minute).contains(&it.timestamp.unwrap())).collect();
    moved[0].timestamp = Some(minute(250));
    log.partitions.resize(count as usize, Vec::new());
    log.partitions[partition_of("q", count) as usize] = moved;
    log.partitions[0].retain(|record| record.timestamp < Some(minute(250)));
    for records in &mut log.partitions {
        (0..).step_by(2).zip(records).for_each(|(offset, record)| record.offset = offset);
    }
    log.kept_from = Some(minute(250));
    assert!(matches!(log.rewind("q", minute(300)), Err(HistoryError::Expired(_))));
}

#[test]
fn a_cursor_that_is_malformed_or_of_another_topic_is_refused() {
    for text in ["", "7", "2_1_", "1__", "1_-1_", "1_1._", "1_1_x", "1_1_9223372036854775807"] {
        assert_eq!(text.parse::<Cursor>(), Err(HistoryError::BadCursor), "{text}");
    }
    let (mut log, selection) = (Log::random(1, 1, 10), Selection::default());
    let extent = log.extent().unwrap();
    for text in ["1_999_", "1_0.0_"] {
        assert!(matches!(Walk::new(&mut log, &extent, &selection, text.parse().ok()), Err(HistoryError::BadCursor)));
    }
}

#[tokio::test]
async fn work_is_told_when_its_caller_has_gone_and_is_not_begun_if_they_went_first() {
    let (jobs, queue) = mpsc::channel();
    let (readers, (tell, told)) = (Readers { jobs, turns: crate::daemon::turns::Turns::new(2, 2) }, mpsc::channel());
    let ask = |leave: Receiver<()>| {
        let tell = tell.clone();
        Box::pin(readers.run(move |_, is_over| {
            tell.send("begun").unwrap();
            leave.recv().ok();
            tell.send(if is_over() { "stopped" } else { "going on" }).unwrap();
            Ok(())
        }))
    };
    let (left, leave) = mpsc::channel();
    let mut callers = [ask(mpsc::channel().1), ask(leave), ask(mpsc::channel().1)];
    let outcomes = callers.each_mut().map(FutureExt::now_or_never);
    assert_eq!(outcomes, [None, None, Some(Err(HistoryError::Busy))]);

    let [first, second, _] = callers;
    drop(first);
    let reader = std::thread::spawn(move || queue.iter().take(2).for_each(|job: Job| job(Ok(&mut Log::default()))));
    assert_eq!(told.recv(), Ok("begun"));
    drop((second, left));
    reader.join().unwrap();
    assert_eq!(Vec::from_iter(told.try_iter()), ["stopped"]);
}
