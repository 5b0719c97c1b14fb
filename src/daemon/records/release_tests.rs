//! What each release stored still opens whole. `tests/release` holds it, as that release's binary wrote it.

use serde::Serialize;
use serde_json::Value;

use super::{Decoded, Decoder, FieldNames, Progress, Published, Record, decode_change, decode_query, decode_update};
use crate::daemon::Snapshot;
use crate::{Monitor, NetworkBuilder, Options, ReadOptions};

/// Each release, and the visits that its topics and snapshot hold.
const RELEASES: [(&str, usize); 2] = [("0.1.0", 6), ("0.2.0", 40)];

fn fixture(release: &str, name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/release/{release}/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The key and value of each record of a topic, but for tombstones.
fn records(release: &str, role: &str) -> Vec<(String, Vec<u8>)> {
    let mut records = Vec::new();
    for record in
        serde_json::Deserializer::from_slice(&fixture(release, &format!("topics/{role}.jsonl"))).into_iter::<Value>()
    {
        let record = record.unwrap();
        if let (Some(key), Some(value)) = (record["key"].as_str(), record["value"].as_str()) {
            records.push((key.to_owned(), value.into()));
        }
    }
    assert!(!records.is_empty());
    records
}

/// Checks that every field of a stored record was read, by writing it again. There may be more fields now.
#[track_caller]
fn assert_whole(read: &impl Serialize, stored: &[u8]) {
    let (written, stored) = (serde_json::to_value(read).unwrap(), serde_json::from_slice::<Value>(stored).unwrap());
    for (name, value) in stored.as_object().unwrap() {
        assert_eq!(written.get(name), Some(value), "`{name}` of {stored}");
    }
}

#[test]
fn every_released_record_is_read_whole() {
    for (release, _) in RELEASES {
        for (_, value) in records(release, "progress") {
            assert_whole(&Progress::decode(&value).unwrap(), &value);
        }
        for (_, value) in records(release, "communities") {
            assert_whole(&serde_json::from_slice::<Published>(&value).unwrap(), &value);
        }
        for (_, value) in records(release, "changes") {
            assert_whole(&decode_change(&value).unwrap(), &value);
        }
        for (key, value) in records(release, "queries") {
            assert_whole(&decode_query(&key, &value).unwrap(), &value);
        }
        for (key, value) in records(release, "network") {
            decode_update(Some(key.as_bytes()), Some(&value)).unwrap();
        }
        let event = fixture(release, "cloudevent.json");
        let data = serde_json::from_slice::<Value>(&event).unwrap()["data"].to_string();
        assert_whole(&decode_change(&event).unwrap(), data.as_bytes());
    }
}

#[test]
fn the_released_snapshot_suits_the_same_settings_and_its_event_ids_catch_repeats() {
    for (release, visits) in RELEASES {
        let snapshot = Snapshot::read(&*fixture(release, "state/snapshot")).unwrap();
        let names = FieldNames { event_id: vec!["event_id".into()], ..FieldNames::default() };
        let options = ReadOptions::default().time_zone("Europe/Berlin").unwrap();
        let decoder = Decoder::new(&names, &Default::default(), options, "5m".parse().unwrap()).unwrap();
        assert_eq!(decoder.signature(), snapshot.header.decoder);

        let now = snapshot.header.written_at;
        let mut monitor = Monitor::new(NetworkBuilder::new().build(), Options::default());
        monitor.restore(snapshot.image);
        assert_eq!(monitor.stats().visits, visits);
        let mut repeats = 0;
        for (_, value) in &records(release, "checkins")[..visits] {
            let outcome = decoder.decode(&Record { value: Some(&**value), ..Record::default() }, now, |decoded| {
                if let Decoded::Visit { check_in, .. } = decoded {
                    repeats += monitor.ingest([check_in]).duplicate;
                }
            });
            outcome.unwrap();
        }
        assert_eq!((monitor.stats().visits, repeats), (visits, visits as u64));
    }
}
