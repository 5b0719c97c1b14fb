//! What the targets in `fuzz/` check. No input may cause a panic, and what is accepted must read back the same and
//! be safe to hand to a monitor.

mod registry;

use std::path::Path;
use std::sync::LazyLock;

use serde_json::Value;

pub use self::registry::{fuzz_avro, fuzz_protobuf};
use crate::daemon::Snapshot;
use crate::daemon::records::{
    Decoded, Decoder, Encoder, FieldNames, Progress, Published, Record, decode_change, decode_query, decode_query_key,
    decode_update, to_json,
};
use crate::data::{TimeRules, parse_queries};
use crate::engine::analysis::explain::{self, explain};
use crate::{CheckIn, Friendship, Monitor, NetworkBuilder, NetworkUpdate, Options, Place, Plan, Position, Query};
use crate::{ReadOptions, Span, Time};

/// Three friends who have just been to the grill, and a query that finds them.
fn monitor() -> Monitor {
    let mut monitor = Monitor::new(NetworkBuilder::new().build(), Options { plan: Plan::Grow, ..Options::default() });
    let grill = Place::new("grill", Position { lat: 40.7, lon: -74.0 }, ["burger"]);
    monitor.update(NetworkUpdate::SetPlace(grill)).expect("a valid place");
    for (user, friend) in [("ana", "ben"), ("ben", "cy"), ("cy", "ana")] {
        monitor.update(NetworkUpdate::SetFriendship(Friendship::new(user, friend))).expect("a valid friendship");
        monitor.ingest([CheckIn::new(user, "grill", Time::EPOCH)]);
    }
    monitor.register(Query::new("burgers", "ana", ["burger"])).expect("a valid query");
    monitor.advance(Time::EPOCH);
    monitor
}

/// Bytes as a check-in, plain or from Debezium; as a key, a line end and a network update; and as our own records.
pub fn fuzz_records(bytes: &[u8]) {
    static DECODERS: LazyLock<[(FieldNames, Decoder); 4]> = LazyLock::new(|| {
        ["", "payload.after.", "data.*.", "key:"].map(|outer| {
            let [user, place, time, id] = ["user", "place", "time", "id"].map(|name| format!("{outer}{name}"));
            let names = FieldNames::new([&user, &place, &time], &[&id]);
            let decoder = Decoder::new(&names, &Default::default(), ReadOptions::default(), Span::THIRTY_DAYS);
            (names, decoder.expect("valid paths"))
        })
    });
    let record = Record { key: Some(bytes), value: Some(bytes), timestamp: Some(Time::MAX), ..Record::default() };
    let whole: Value = serde_json::from_slice(bytes).unwrap_or_default();
    for (names, decoder) in &*DECODERS {
        let encoder = Encoder::new(names, &Default::default()).expect("valid paths");
        let check = |decoded: Decoded<'_>| {
            let Decoded::Visit { check_in, .. } = decoded else { return };
            let mut copies = 0;
            let outcome = decoder.decode(&encoder.encode(&check_in).borrowed(), Time::MAX, |again| {
                copies += usize::from(matches!(again, Decoded::Visit { check_in: copy, .. } if copy == check_in));
            });
            assert_eq!((outcome, copies), (Ok(()), 1), "{check_in:?} did not read back");
            // Our own walk over the JSON must find the field that a full parse finds.
            let user = names.user.split('.').fold(&whole, |outer, step| &outer[step]);
            assert!(user.as_str().is_none_or(|user| user == check_in.user), "{user} was read as {}", check_in.user);
        };
        decoder.decode(&record, Time::MAX, check).ok();
    }
    decode_query_key(Some(bytes)).ok();
    if let Some(at) = memchr::memchr(b'\n', bytes)
        && let Ok(update) = decode_update(Some(&bytes[..at]), Some(&bytes[at + 1..]))
    {
        let mut monitor = monitor();
        monitor.update(update).ok();
        monitor.advance(Time::EPOCH);
    }
    if let Ok(progress) = Progress::decode(bytes) {
        assert_eq!(Progress::decode(&to_json(&progress)), Ok(progress));
    }
    if let Ok(change) = decode_change(bytes) {
        assert_eq!(decode_change(&to_json(&change)).ok(), Some(change));
    }
    if let Ok(published) = serde_json::from_slice::<Published>(bytes) {
        assert_eq!(serde_json::from_slice(&to_json(&published)).ok(), Some(published));
    }
}

/// Bytes as a record of the queries topic, and as a file of queries.
pub fn fuzz_queries(bytes: &[u8]) {
    let file = parse_queries(&String::from_utf8_lossy(bytes), Path::new("queries.jsonl"), &ReadOptions::default());
    for query in file.into_iter().flatten().chain(decode_query("q", bytes)) {
        assert_eq!(decode_query(&query.id, &to_json(&query)).as_ref(), Ok(&query));
        let mut monitor = monitor();
        if monitor.register(query.clone()).is_ok() {
            monitor.advance(Time::EPOCH);
            let mut answers = monitor.groups(&query.id);
            if answers.is_empty() {
                answers.extend(monitor.answer(&query.id));
            }
            assert_eq!(Ok(answers), monitor.search_all(&query));
            explain(&monitor, &query, explain::Published::Nothing, &["ben".to_owned()], 100_000)
                .expect("a valid query");
        }
    }
}

/// Text as a time, under each way of reading dates, and as a duration.
pub fn fuzz_times(bytes: &[u8]) {
    static OPTIONS: LazyLock<[ReadOptions; 4]> = LazyLock::new(|| {
        let set = |zone, format| ReadOptions::default().time_zone(zone)?.date_format(format);
        let all =
            [Ok(ReadOptions::default()), set("America/New_York", "mdy"), set("+14:00", "dmy"), set("UTC", "serial")];
        all.map(|options| options.expect("valid options"))
    });
    let text = String::from_utf8_lossy(bytes);
    for time in OPTIONS.iter().flat_map(|options| TimeRules::of(options).read(&text)).chain(text.parse()) {
        assert_eq!(time.to_string().parse(), Ok(time));
    }
    if let Ok(span) = text.parse::<Span>() {
        assert_eq!(span.to_string().parse(), Ok(span));
        assert!(Time::MIN.minus(span) <= Time::MAX.plus(span));
    }
    ReadOptions::default().time_zone(&text).ok();
}

/// Bytes as a snapshot. The right checksum is added, since a fuzzer would never find it.
pub fn fuzz_snapshots(bytes: &[u8]) {
    let Ok(snapshot) = Snapshot::read(&*[bytes, &crc32fast::hash(bytes).to_le_bytes()].concat()) else { return };
    let mut written = Vec::new();
    snapshot.write(&mut written).expect("writing to memory");
    let again = Snapshot::read(&*written).expect("what was just written");
    // Writing may cut the visits into other blocks.
    let visits = |of: &Snapshot| of.image.visits.iter().flat_map(|block| block.to_vec()).collect::<Vec<_>>();
    assert_eq!((&again.header, visits(&again)), (&snapshot.header, visits(&snapshot)));
    let [before, after] = [&snapshot.image, &again.image].map(|image| (&image.users, &image.places, &image.events));
    assert_eq!(before, after);
    let (mut monitor, clock) = (monitor(), snapshot.header.clock.unwrap_or(Time::EPOCH));
    monitor.set_history(snapshot.header.history);
    monitor.restore(snapshot.image);
    for time in [clock, clock.plus(Span::THIRTY_DAYS), Time::MAX] {
        monitor.advance(time);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_seed_and_past_finding_passes_whole_and_cut_short() {
        let targets = [
            ("records", super::fuzz_records as fn(&[u8])),
            ("avro", super::fuzz_avro),
            ("protobuf", super::fuzz_protobuf),
            ("queries", super::fuzz_queries),
            ("times", super::fuzz_times),
            ("snapshots", super::fuzz_snapshots),
        ];
        for (name, check) in targets {
            let folder = format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
            for file in std::fs::read_dir(folder).unwrap() {
                let bytes = std::fs::read(file.unwrap().path()).unwrap();
                for length in 0..=bytes.len() {
                    check(&bytes[..length]);
                }
            }
        }
    }
}
