//! Notices a commit that has stopped. After its connections are lost, librdkafka can stay in a call for minutes,
//! whatever timeout that was given.

use parking_lot::Mutex;

/// More seconds than the timeouts of any one step add up to. They are counted, so a paused process is not stuck.
const MOST_SILENT_SECONDS: u32 = 12;

/// The number of the transaction that is under way, and the seconds since its last sign of life.
#[derive(Default)]
pub struct Watchdog(Mutex<Option<(u64, u32)>>);

impl Watchdog {
    pub fn begin(&self, transaction: u64) {
        *self.0.lock() = Some((transaction, 0));
    }

    pub fn note_progress(&self) {
        if let Some((_, seconds)) = &mut *self.0.lock() {
            *seconds = 0;
        }
    }

    /// Says whether the outcome is still to be reported.
    pub fn end(&self) -> bool {
        self.0.lock().take().is_some()
    }

    /// To be called each second. It gives a transaction that is stuck, whose failure the caller must report.
    pub fn tick(&self) -> Option<u64> {
        let is_stuck = |(_, seconds): &mut (u64, u32)| {
            *seconds += 1;
            *seconds > MOST_SILENT_SECONDS
        };
        self.0.lock().take_if(is_stuck).map(|(transaction, _)| transaction)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_silent_commit_is_given_up_and_each_has_one_outcome() {
        let watchdog = Watchdog::default();
        let wait = |seconds| (0..seconds).find_map(|_| watchdog.tick());
        assert_eq!(wait(100), None);
        watchdog.begin(7);
        assert_eq!(wait(10), None);
        watchdog.note_progress();
        assert_eq!((wait(10), watchdog.end()), (None, true));
        watchdog.begin(8);
        assert_eq!((wait(20), wait(20), watchdog.end()), (Some(8), None, false));
    }
}
