use serde_json::json;

use super::store::{SnapshotStore, StateFolder};
use super::*;
use crate::daemon::shared::{SharedState, Status};
use crate::engine::monitor::{Monitor, Options};
use crate::engine::network::NetworkBuilder;

/// Written by the first release. Never replace it: add a file for each new format.
const VERSION_1: &[u8] = include_bytes!("version-1.snapshot");

fn sample() -> Snapshot {
    let time = |text: &str| text.parse::<Time>().unwrap();
    let visits = vec![
        Visit { time: time("1969-07-20T20:17:00Z"), user: UserIx(2), place: PlaceIx(0) },
        Visit { time: time("2026-01-30T19:05:00.000001Z"), user: UserIx(0), place: PlaceIx(1) },
    ];
    let header = json!({
        "deployment": "regulars.communities", "topic_ids": {"checkins": "01"}, "decoder": "plain",
        "written_at": "2026-02-01T00:00:00Z", "clock": "2026-01-31T00:00:00Z", "history": "30000d", "complete_from": null,
        "inputs": {"checkins": [{"applied": 9, "start": 2, "latest": "2026-01-31T00:00:00Z", "marks": [[5, null]]}]},
    });
    let header: SnapshotHeader = serde_json::from_value(header).unwrap();
    let image = Image {
        clock: header.clock,
        users: vec!["zoé".into(), String::new(), "42".into()],
        places: vec!["p7".into(), "p8".into()],
        events: vec![(u128::MAX - 1, visits[1])],
        visits: vec![Arc::new(visits)],
        sales: Vec::new(),
    };
    Snapshot { header, image }
}

fn bytes(snapshot: &Snapshot) -> Vec<u8> {
    let mut bytes = Vec::new();
    snapshot.write(&mut bytes).unwrap();
    bytes
}

fn shared() -> Arc<SharedState> {
    let monitor = Monitor::new(NetworkBuilder::new().build(), Options::default());
    Arc::new(SharedState::new(monitor, Status::default(), None).unwrap())
}

#[test]
fn the_first_format_is_still_read_and_written() {
    assert_eq!(Snapshot::read(VERSION_1).unwrap(), sample());
    assert_eq!(bytes(&sample()), VERSION_1);
}

#[test]
fn the_second_format_is_the_first_with_a_block_of_sales() {
    let mut snapshot = sample();
    snapshot.image.sales = snapshot.image.events.clone();
    let (first, _) = VERSION_1.split_last_chunk::<4>().unwrap();
    let blocks_of_one_event = &first[first.len() - 4 - EVENT_BYTES - 4..];
    let mut second = [b"REGULARS\x02", &first[9..], blocks_of_one_event].concat();
    second.extend(crc32fast::hash(&second).to_le_bytes());
    assert_eq!(bytes(&snapshot), second);
    assert_eq!(Snapshot::read(&*second).unwrap(), snapshot);
}

#[test]
fn visits_that_fill_several_blocks_read_back() {
    let mut snapshot = sample();
    let visit = |micros| Visit { time: Time::from_micros(micros as i64).unwrap(), user: UserIx(0), place: PlaceIx(0) };
    snapshot.image.visits = vec![Arc::new((0..2 * BLOCK_ITEMS).map(visit).collect())];
    let read = Snapshot::read(bytes(&snapshot).as_slice()).unwrap().image.visits;
    assert!(read.iter().flat_map(|block| block.iter()).eq(snapshot.image.visits[0].iter()));
}

#[test]
fn every_cut_and_every_flipped_bit_is_noticed() {
    let whole = bytes(&sample());
    for at in 0..whole.len() {
        assert_eq!(Snapshot::read(&whole[..at]).unwrap_err().to_string(), "it is cut short");
        for bit in 0..8 {
            let mut damaged = whole.clone();
            damaged[at] ^= 1 << bit;
            assert!(Snapshot::read(damaged.as_slice()).is_err(), "bit {bit} of byte {at}");
        }
    }
    assert!(Snapshot::read([&whole[..], b"x"].concat().as_slice()).is_err());
    assert!(Snapshot::read(&b"REGULARS\x03\0\0\0"[..]).unwrap_err().to_string().contains("format 3"));
}

#[test]
fn nonsense_under_a_right_checksum_is_refused() {
    let spoilers: [fn(&mut Image); 4] = [
        |image| Arc::make_mut(&mut image.visits[0]).reverse(),
        |image| Arc::make_mut(&mut image.visits[0])[0].user = UserIx(1),
        |image| image.events[0].1.place = PlaceIx(2),
        |image| image.users[0] = "42".into(),
    ];
    for spoil in spoilers {
        let mut snapshot = sample();
        spoil(&mut snapshot.image);
        assert!(Snapshot::read(bytes(&snapshot).as_slice()).is_err(), "{snapshot:?}");
    }
}

#[test]
fn a_folder_serves_one_instance_at_a_time_and_keeps_its_snapshot() {
    let (dir, shared) = (tempfile::tempdir().unwrap(), shared());
    let path = dir.path().join("new/state");
    let mut folder = StateFolder::open(&path, &shared).unwrap();
    assert!(StateFolder::open(&path, &shared).is_err_and(|error| error.to_string().contains("locked by another")));
    assert!(folder.load().is_none() && folder.save(sample()));
    folder.finish();
    drop(folder);
    assert_eq!(StateFolder::open(&path, &shared).unwrap().load(), Some(sample()));
    assert_eq!(shared.status.read().snapshot_at, Some(sample().header.written_at));
}

#[test]
fn a_torn_snapshot_is_set_aside_whole() {
    let (dir, shared) = (tempfile::tempdir().unwrap(), shared());
    std::fs::write(dir.path().join("snapshot"), &VERSION_1[..100]).unwrap();
    assert_eq!(StateFolder::open(dir.path(), &shared).unwrap().load(), None);
    let files = std::fs::read_dir(dir.path()).unwrap().map(|entry| entry.unwrap().path());
    let kept: Vec<_> = files.filter(|path| !path.ends_with("lock")).collect();
    assert!(matches!(&kept[..], [path] if path.to_string_lossy().contains("set-aside")), "{kept:?}");
    assert_eq!(std::fs::read(&kept[0]).unwrap(), VERSION_1[..100]);
}

#[test]
fn a_write_that_fails_leaves_the_last_snapshot_and_shows_in_status_and_metrics() {
    let (dir, shared) = (tempfile::tempdir().unwrap(), shared());
    std::fs::write(dir.path().join("snapshot"), VERSION_1).unwrap();
    let mut folder = StateFolder::open(dir.path(), &shared).unwrap();
    std::fs::create_dir(dir.path().join("snapshot.partial")).unwrap();
    folder.save(Snapshot { image: Image::default(), ..sample() });
    folder.finish();
    assert!(shared.status.read().snapshot_error.is_some() && shared.metrics.snapshot_failures.get() == 1);
    assert_eq!(std::fs::read(dir.path().join("snapshot")).unwrap(), VERSION_1);
}
