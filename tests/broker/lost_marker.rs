//! A broker that crashes between preparing a commit and marking it among the group's offsets.

use crate::harness::{Broker, Deployment};
use crate::kit::{QUERIES, TRIO};

/// Where a batch's length and attributes are, and the attribute of one that holds a transaction's marker.
const LENGTH: std::ops::Range<usize> = 8..12;
const LOW_ATTRIBUTES: usize = 22;
const IS_CONTROL: u8 = 0x20;

/// Cuts the last marker, and whatever follows it, off a segment of a log.
fn cut_last_marker(segment: &mut Vec<u8>) {
    let (mut start, mut last_marker) = (0, None);
    while let Some(batch) = segment.get(start..).filter(|batch| batch.len() > LOW_ATTRIBUTES) {
        if batch[LOW_ATTRIBUTES] & IS_CONTROL != 0 {
            last_marker = Some(start);
        }
        start += LENGTH.end + u32::from_be_bytes(batch[LENGTH].try_into().unwrap()) as usize;
    }
    segment.truncate(last_marker.expect("a marker"));
}

#[test]
#[ignore = "needs a broker"]
fn the_daemon_recovers_alone_from_a_lost_marker_and_says_what_it_waited_for() {
    let broker = Broker::own(|_, _| String::new());
    let deployment = Deployment::on(&broker.address()).with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.stop();
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
    broker.kill();
    let path = broker.dir.join("data/__consumer_offsets-0/00000000000000000000.log");
    let mut segment = std::fs::read(&path).unwrap();
    cut_last_marker(&mut segment);
    std::fs::write(&path, segment).unwrap();
    broker.start();

    let mut daemon = deployment.start("");
    daemon.settle(&deployment.visit(&["dee"], 2));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    assert!(daemon.stop().contains("still holds the offsets of the group"));
}
