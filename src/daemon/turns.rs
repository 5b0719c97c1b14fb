//! Admitting requests: a few run at once, more wait for a turn, and the rest are refused.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

/// How long a request waits for its turn.
pub const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub struct Turns {
    pub running: Arc<Semaphore>,
    /// Those that are running, and those that wait.
    pub admitted: Arc<Semaphore>,
}

/// The right to run. Move it to the thread that does the work, so that it lasts as long, though the caller may go.
pub struct Turn {
    // Dropped in this order, so whoever gets the next turn no longer sees this one as admitted.
    _admitted: OwnedSemaphorePermit,
    _running: OwnedSemaphorePermit,
}

impl Turns {
    pub fn new(most_running: usize, most_admitted: usize) -> Self {
        Self { running: Arc::new(Semaphore::new(most_running)), admitted: Arc::new(Semaphore::new(most_admitted)) }
    }

    /// `None` if too many are waiting already, or no turn comes within `patience`.
    pub async fn take(&self, patience: Duration) -> Option<Turn> {
        let admitted = self.admitted.clone().try_acquire_owned().ok()?;
        let running = timeout(patience, self.running.clone().acquire_owned()).await.ok()?.ok()?;
        Some(Turn { _running: running, _admitted: admitted })
    }
}
