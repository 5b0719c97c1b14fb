//! What Linux says of a process.

use crate::harness::Instance;

/// Linux counts a process's time in these, whatever the kernel's own tick.
const TICKS_A_SECOND: f64 = 100.0;

/// The processor time of all its threads, in user and in kernel mode.
pub fn cpu_seconds(process: u32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    let after_name = stat.rsplit_once(')').unwrap().1.split_whitespace();
    after_name.skip(11).take(2).map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / TICKS_A_SECOND
}

/// A figure of the daemon's memory, by its name in `/proc`.
pub fn megabytes(daemon: &Instance, name: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(name)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1_024 / 1_000_000
}
