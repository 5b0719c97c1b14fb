//! The `--state` folder.

use std::fs;

use crate::harness::{Deployment, Instance, eventually};
use crate::kit::{QUERIES, TRIO, noon, refuses};

const STATE: &str = "--state state";

/// A deployment whose circle has formed, and the snapshot that its daemon left.
fn stopped() -> (Deployment, Vec<u8>) {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(&format!("{QUERIES} {STATE}"));
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.stop();
    let snapshot = fs::read(deployment.path("state/snapshot")).unwrap();
    (deployment, snapshot)
}

fn set_aside(deployment: &Deployment) -> Vec<Vec<u8>> {
    let files = fs::read_dir(deployment.path("state")).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.to_string_lossy().contains("set-aside")).map(|path| fs::read(path).unwrap()).collect()
}

fn check_ins_read(daemon: &Instance) -> f64 {
    daemon.metric("checkins_total")
}

#[test]
#[ignore = "needs a broker"]
fn a_restart_reads_only_what_came_after_its_snapshot() {
    let (deployment, _) = stopped();
    let clock = deployment.visit(&["dee"], 2);
    let mut daemon = deployment.start(STATE);
    daemon.settle(&clock);
    assert_eq!(check_ins_read(&daemon), 1.0);
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    refuses(deployment.spawn(STATE), &["locked by another instance"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_torn_corrupt_newer_or_foreign_snapshot_is_named_and_set_aside() {
    let ((deployment, good), (_, foreign)) = (stopped(), stopped());
    let altered = |at: usize| [&good[..at], &[good[at] ^ 2], &good[at + 1..]].concat();
    for (bad, why) in [
        (good[..good.len() - 9].to_vec(), "cut short"),
        (altered(good.len() - 27), "checksum"),
        (altered(9), "it has format"),
        (b"user,place,time\n".to_vec(), "not a snapshot"),
        (foreign, "belongs to the deployment"),
    ] {
        deployment.write("state/snapshot", &bad);
        let mut daemon = deployment.start(STATE);
        daemon.settle(&noon(1));
        assert_eq!((check_ins_read(&daemon), daemon.metric("snapshot_failures_total")), (3.0, 1.0));
        let log = daemon.stop();
        assert!(log.lines().any(|line| line.contains("state/snapshot") && line.contains(why)), "{why}: {log}");
        assert!(set_aside(&deployment).contains(&bad));
    }
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn once_retention_has_passed_a_new_instance_needs_a_copy_of_a_snapshot() {
    let (deployment, snapshot) = stopped();
    deployment.expire_check_ins();
    deployment.write("state/snapshot", &snapshot[..snapshot.len() / 2]);
    let lost = format!("offsets 0 to 2 of partition 0 of {}", deployment.topic("checkins"));
    refuses(deployment.spawn(STATE), &[&lost, "--accept-data-loss"]);

    deployment.write("copy/snapshot", &snapshot);
    deployment.start("--state copy").settle(&deployment.visit(&["dee"], 2));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
}

#[test]
#[ignore = "needs a broker"]
#[cfg(target_os = "linux")]
fn a_full_disk_shows_in_metrics_and_neither_stops_publishing_nor_costs_the_last_snapshot() {
    let (deployment, _) = stopped();
    let mut daemon = deployment.start(&format!("{STATE} --snapshot-interval 1s"));
    let mut day = 1;
    let status = eventually("a snapshot to fail", || {
        // Each write to this device finds no space. The daemon removes the link when it gives up.
        std::os::unix::fs::symlink("/dev/full", deployment.path("state/snapshot.partial")).ok();
        day = 7.min(day + 1);
        Some(daemon.settle(&deployment.visit(&["dee"], day))).filter(|status| status["snapshot_error"].is_string())
    });
    assert!(status["snapshot_error"].as_str().unwrap().contains("No space left"), "{status}");
    assert!(daemon.metric("snapshot_failures_total") >= 1.0);
    assert!(fs::read(deployment.path("state/snapshot")).unwrap().starts_with(b"REGULARS"));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    daemon.until("there is room again", |status| status["snapshot_error"].is_null());
}
