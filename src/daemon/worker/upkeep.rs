//! Index upkeep: at full speed while the stream is quiet, and otherwise for a small share of the time.

use std::time::Duration;

use crate::daemon::host::Host;
use crate::daemon::shared::SharedState;

/// While input keeps coming, upkeep rests this many times as long as it worked.
const REST_PER_WORK: u32 = 99;
/// After this long with no input, the stream is quiet.
const QUIET: Duration = Duration::from_millis(100);

/// Its times are the daemon's uptime.
#[derive(Default)]
pub struct Upkeep {
    is_pending: bool,
    quiet_at: Duration,
    rested_at: Duration,
}

impl Upkeep {
    pub fn is_pending(&self) -> bool {
        self.is_pending
    }

    pub fn note_input(&mut self, now: Duration) {
        self.is_pending = true;
        self.quiet_at = now + QUIET;
    }

    /// Does a piece of upkeep if one is due. Returns how long until the next is, if there is more to do.
    pub fn run_if_due(&mut self, shared: &SharedState, host: &dyn Host) -> Option<Duration> {
        if self.is_pending && self.time_until_due(host.uptime()).is_zero() {
            let mut monitor = shared.monitor.write();
            let began = host.uptime();
            self.is_pending = monitor.upkeep();
            let ended = host.uptime();
            self.note_work(began, ended);
            shared.metrics.index_upkeep_seconds.inc_by((ended - began).as_secs_f64());
        }
        self.is_pending.then(|| self.time_until_due(host.uptime()))
    }

    fn note_work(&mut self, from: Duration, to: Duration) {
        self.rested_at = to + (to - from) * REST_PER_WORK;
    }

    fn time_until_due(&self, now: Duration) -> Duration {
        self.rested_at.min(self.quiet_at).saturating_sub(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn upkeep_takes_a_hundredth_of_a_busy_second_and_most_of_a_quiet_one() {
        let worked_ms = |busy: bool| {
            let tick = Duration::from_millis(1);
            let mut upkeep = Upkeep::default();
            let mut worked = 0;
            for ms in 0..1_000 {
                if busy || ms == 0 {
                    upkeep.note_input(tick * ms);
                }
                if upkeep.time_until_due(tick * ms).is_zero() {
                    upkeep.note_work(tick * ms, tick * (ms + 1));
                    worked += 1;
                }
            }
            worked
        };
        assert_eq!([worked_ms(true), worked_ms(false)], [10, 901]);
    }
}
