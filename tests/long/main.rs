//! Runs on a real broker that take too long for every build. docs/testing.md has the command for each.

#[path = "../broker/faults/followed.rs"]
mod followed;
mod hand_over;
#[path = "../broker/harness/mod.rs"]
pub mod harness;
#[path = "../broker/faults/run.rs"]
mod run;
mod soak;

use std::collections::BTreeSet;
use std::fs::{File, read_to_string};
use std::process::Command;

use regulars::Time;
use serde_json::Value;

#[test]
#[ignore = "needs a broker, the reference folder and up to forty minutes"]
fn gowalla_survives_a_hundred_kills() {
    let Some(reference) = harness::reference::folder() else { return };
    let (data, cases) = (reference.join("data/gowalla-manhattan"), reference.join("cases/gowalla-manhattan"));
    let expected = read_to_string(cases.with_extension("expected.jsonl")).unwrap();
    let time = |line| serde_json::from_str::<Value>(line).unwrap()["at"].as_str().unwrap().parse().unwrap();
    let stops: BTreeSet<Time> = expected.lines().map(time).collect();

    let (broker, deployment) = run::stage();
    std::os::unix::fs::symlink(&data, deployment.path("data")).unwrap();
    std::fs::copy(cases.with_extension("queries.jsonl"), deployment.path("queries.jsonl")).unwrap();
    let plan = run::Plan { seed: run::Plan::seed(), kills: 100, pauses: 12, clean_stops: 6, broker_restarts: 4 };
    let changes = run::run(&broker, &deployment, &plan, &Vec::from_iter(stops));

    deployment.write("changes", changes.iter().map(|change| format!("{change}\n")).collect::<String>());
    let mut checker = Command::new("python3");
    checker.arg(reference.join("tools/check_answers.py")).args([&data, &cases]);
    print!("{}", harness::output_of(checker.stdin(File::open(deployment.path("changes")).unwrap())));
}
