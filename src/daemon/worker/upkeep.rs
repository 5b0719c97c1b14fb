//! When index upkeep may run: at full speed while the stream is quiet, and otherwise for a small share of the time.

use std::time::Duration;

/// While input keeps coming, upkeep rests this many times as long as it worked.
const REST_PER_WORK: u32 = 19;
/// After this long with no input, the stream is quiet.
const QUIET: Duration = Duration::from_millis(100);

/// Its times are the daemon's uptime.
#[derive(Default)]
pub struct UpkeepSchedule {
    quiet_at: Duration,
    rested_at: Duration,
}

impl UpkeepSchedule {
    pub fn heard(&mut self, now: Duration) {
        self.quiet_at = now + QUIET;
    }

    pub fn worked(&mut self, from: Duration, to: Duration) {
        self.rested_at = to + (to - from) * REST_PER_WORK;
    }

    /// How long until upkeep may run.
    pub fn wait(&self, now: Duration) -> Duration {
        self.rested_at.min(self.quiet_at).saturating_sub(now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn upkeep_takes_a_twentieth_of_a_busy_second_and_most_of_a_quiet_one() {
        let worked_ms = |busy: bool| {
            let (mut pace, tick) = (UpkeepSchedule::default(), Duration::from_millis(1));
            let works = |&ms: &u32| {
                if busy || ms == 0 {
                    pace.heard(tick * ms);
                }
                pace.wait(tick * ms).is_zero().then(|| pace.worked(tick * ms, tick * (ms + 1))).is_some()
            };
            (0..1_000).filter(works).count()
        };
        assert_eq!([worked_ms(true), worked_ms(false)], [50, 905]);
    }
}
