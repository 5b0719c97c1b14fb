//! When the communities at risk are found again.
//!
//! That reads every community and the whole window. So it is done only when someone asks, once for all who do, on a
//! frozen monitor and for a small share of the time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::daemon::background::spawn_at_low_priority;
use crate::daemon::shared::{RiskReport, SharedState};
use crate::daemon::turns::Turns;

/// An assessment that takes longer than this is followed by a rest, and callers take the last report meanwhile.
const QUICK: Duration = Duration::from_millis(50);
const REST_PER_WORK: u32 = 9;
/// A caller waits for a new report if the last is older than this, but never for longer than [`LONGEST_WAIT`].
const TOO_OLD: Duration = Duration::from_secs(120);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// Further callers take the last report.
const MOST_ADMITTED: usize = 512;

#[derive(Clone, Copy)]
struct Assessment {
    ended: Instant,
    took: Duration,
}

/// Decides when risks are assessed again.
pub struct RiskSchedule {
    shared: Arc<SharedState>,
    turns: Turns,
    last: Mutex<Option<Assessment>>,
}

impl RiskSchedule {
    pub fn new(shared: Arc<SharedState>) -> Arc<Self> {
        Arc::new(Self { shared, turns: Turns::new(1, MOST_ADMITTED), last: Default::default() })
    }

    /// The latest report, which is made anew if that is quick or it is old.
    pub async fn report(self: &Arc<Self>) -> Arc<RiskReport> {
        let last = *self.last.lock();
        let must_wait = last.is_none_or(|last| last.took <= QUICK || last.ended.elapsed() > TOO_OLD);
        let assessed = tokio::spawn(self.clone().assess_if_due(must_wait));
        if must_wait {
            tokio::time::timeout(LONGEST_WAIT, assessed).await.ok();
        }
        self.shared.risks.lock().clone()
    }

    async fn assess_if_due(self: Arc<Self>, waits_its_turn: bool) -> Option<()> {
        let asked = Instant::now();
        let patience = if waits_its_turn { LONGEST_WAIT } else { Duration::ZERO };
        let turn = self.turns.take(patience).await?;
        if let Some(Assessment { ended, took }) = *self.last.lock() {
            let is_resting = took > QUICK && ended.elapsed() < took * REST_PER_WORK;
            if is_resting || ended > asked + took {
                return None;
            }
        }
        let shared = self.shared.clone();
        let monitor = tokio::task::spawn_blocking(move || shared.monitor.read().frozen()).await.ok()?;
        let (done, finished) = oneshot::channel();
        let assess = move || {
            let _turn = turn;
            let began = Instant::now();
            self.shared.assess_risks(&monitor);
            *self.last.lock() = Some(Assessment { ended: Instant::now(), took: began.elapsed() });
            done.send(()).ok();
        };
        spawn_at_low_priority("risks", assess).ok()?;
        finished.await.ok()
    }
}
