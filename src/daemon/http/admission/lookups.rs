//! Rations look-ups: handlers' short readings of the live monitor.
//!
//! While a handler reads the monitor, the daemon's loop cannot change it. So few are let in at once, and there is
//! an account: time for which the loop was kept waiting is paid back by a rest several times as long. Over any stretch,
//! look-ups take at most a twentieth of the loop's time, plus the credit and the job under way.
//! A job that the loop did not wait for costs nothing, so an idle daemon answers at full speed.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::daemon::http::problem::Problem;
use crate::daemon::shared::SharedState;
use crate::daemon::turns::{LONGEST_WAIT, Turns};
use crate::engine::monitor::Monitor;

/// The rest that may be owed without delaying anyone, so that a person's few clicks are answered at once.
const CREDIT: Duration = Duration::from_secs(1);
const MOST_RUNNING: usize = 8;
/// Those that are running, and those that wait for a turn.
const MOST_ADMITTED: usize = 256;
/// The loop's time is shared in this many parts, of which look-ups get one.
const PARTS: u32 = 20;

pub struct Lookups {
    shared: Arc<SharedState>,
    turns: Turns,
    rested_at: Arc<Mutex<Instant>>,
}

impl Lookups {
    pub fn new(shared: Arc<SharedState>) -> Self {
        Self { shared, turns: Turns::new(MOST_RUNNING, MOST_ADMITTED), rested_at: Arc::new(Mutex::new(Instant::now())) }
    }

    /// Runs `job` on a blocking thread when its turn comes. If the caller has gone by then, it is not run.
    pub async fn read<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Monitor) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let busy = || Problem::busy("the stream leaves no time for more look-ups; try again, with fewer at once");
        let asked = Instant::now();
        let turn = self.turns.take(LONGEST_WAIT).await.ok_or_else(busy)?;
        let rested_at = *self.rested_at.lock();
        if let Some(start) = rested_at.checked_sub(CREDIT).filter(|start| *start > Instant::now()) {
            if start > asked + LONGEST_WAIT {
                return Err(busy());
            }
            sleep_until(start).await;
        }
        let (shared, rested_at) = (self.shared.clone(), self.rested_at.clone());
        let run = move || {
            let (_turn, monitor) = (turn, shared.monitor.read());
            let began = Instant::now();
            let result = job(&monitor);
            // The lock refuses a new reader exactly when the loop is waiting for it.
            if shared.monitor.try_read().is_none() {
                let held = began.elapsed();
                shared.metrics.held_by_requests_seconds.inc_by(held.as_secs_f64());
                let mut rested_at = rested_at.lock();
                *rested_at = began.max(*rested_at) + held * PARTS;
            }
            result
        };
        tokio::task::spawn_blocking(run).await.map_err(Problem::internal)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const JOB: Duration = Duration::from_millis(100);

    #[tokio::test]
    async fn a_lookup_that_kept_the_loop_waiting_is_followed_by_a_rest() {
        let shared = SharedState::for_tests();
        let (lookups, began) = (Lookups::new(shared.clone()), Instant::now());
        let in_the_way = move |_: &Monitor| {
            let the_loop = shared.clone();
            std::thread::spawn(move || drop(the_loop.monitor.write()));
            while shared.monitor.try_read().is_some() {
                std::thread::yield_now();
            }
            std::thread::sleep(JOB);
        };
        lookups.read(in_the_way).await.unwrap();
        let next = lookups.read(|_| Instant::now()).await.unwrap();
        assert!(next - began >= JOB * PARTS - CREDIT);
    }

    #[tokio::test]
    async fn a_lookup_on_an_idle_daemon_owes_no_rest() {
        let lookups = Lookups::new(SharedState::for_tests());
        let before = *lookups.rested_at.lock();
        lookups.read(|_| ()).await.unwrap();
        assert_eq!(*lookups.rested_at.lock(), before);
    }
}
