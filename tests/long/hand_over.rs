//! How long queries go without an owner.

use std::time::Instant;

use rustix::process::Signal;

use crate::harness::{Deployment, Instance, output_of};

const ROUNDS: usize = 5;

fn await_partitions(instance: &mut Instance, count: usize) {
    instance.until(&format!("it has committed for {count} partitions"), |status| {
        status["ready"] == true && status["partitions"].as_array().unwrap().len() == count
    });
}

/// From the signal until the survivor has committed for every partition, with default settings and check-ins flowing.
#[test]
#[ignore = "needs a broker and a quiet machine"]
fn hand_over_takes_at_most_5_s_after_a_stop_and_15_s_after_a_crash() {
    let deployment = Deployment::default();
    output_of(&mut deployment.command("generate --out data --users 2000 --query-count 100 --history 60d"));
    let flags = |state: usize| format!("--queries data/queries.jsonl --state state-{state}");
    let mut survivor = deployment.start(&flags(0));
    // The feed is killed with this guard.
    let _feed = Instance::spawn(&mut deployment.command("feed --rate 500 data/checkins.csv"));
    let mut misses = Vec::new();
    for (what, signal, most_s) in [("a clean stop", Signal::TERM, 5.0), ("a crash", Signal::KILL, 15.0)] {
        let round = |_| {
            let mut leaver = deployment.start(&flags(1));
            [&mut survivor, &mut leaver].into_iter().for_each(|instance| await_partitions(instance, 4));
            let started = Instant::now();
            leaver.signal(signal);
            await_partitions(&mut survivor, 8);
            started.elapsed().as_secs_f64()
        };
        let seconds: Vec<_> = (0..ROUNDS).map(round).collect();
        println!("after {what}: {seconds:.2?} s");
        misses.extend(seconds.into_iter().filter(|seconds| *seconds > most_s));
    }
    assert!(misses.is_empty(), "too slow: {misses:?}");
}
