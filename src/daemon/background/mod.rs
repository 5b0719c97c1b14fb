//! The threads that run background evaluations, and long readers of a frozen monitor. Their priority is low, so the stream's own threads go first.

mod cores;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use anyhow::{Context, Result, anyhow};

use self::cores::Cores;
use crate::engine::fuel::SLICE;
use crate::engine::monitor::{BackgroundEvaluation, EvaluationResult, Pacing};

/// A thread of this priority gets a quarter of a core that another thread wants.
const NICENESS: i32 = 5;
/// And of this a tenth. Searches that may be late take whatever they are given, which would lengthen every round.
const NICENESS_IF_LATE: i32 = 10;

/// The monitor bounds how many evaluations are under way, and each has a thread, which keeps its stack while it is paused.
/// A thread ends with its evaluation, since an idle one would hold on to the memory that it had used.
pub struct BackgroundThreads {
    cores: Arc<Cores>,
    wake: Arc<dyn Fn() + Send + Sync>,
    finished: Sender<Result<EvaluationResult>>,
    results: Receiver<Result<EvaluationResult>>,
}

impl std::fmt::Debug for BackgroundThreads {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("BackgroundThreads").finish_non_exhaustive()
    }
}

impl BackgroundThreads {
    /// `wake` is called whenever there is a new result to take.
    pub fn new(pacing: Pacing, wake: impl Fn() + Send + Sync + 'static) -> Self {
        let (finished, results) = channel();
        Self { cores: Cores::new(pacing.cores), wake: Arc::new(wake), finished, results }
    }

    /// Starts an evaluation.
    pub fn submit(&self, evaluation: BackgroundEvaluation) {
        let mut claim = self.cores.claim(evaluation.expected_steps(), evaluation.cancellation());
        let next_slice = move |steps| {
            claim.go_on(steps);
            SLICE
        };
        let (finished, wake) = (self.finished.clone(), self.wake.clone());
        let niceness = if evaluation.may_be_late() { NICENESS_IF_LATE } else { NICENESS };
        let work = move || {
            lower_priority_by(niceness);
            // A panic is reported, or the loop would wait for this query for ever.
            let result = catch_unwind(AssertUnwindSafe(|| evaluation.run_in_slices(next_slice)));
            if finished.send(result.map_err(|_| anyhow!("a background evaluation has panicked"))).is_ok() {
                wake();
            }
        };
        if let Err(error) = std::thread::Builder::new().name("background".to_owned()).spawn(work) {
            self.finished.send(Err(anyhow!(error).context("cannot start a thread; raise the limit on processes"))).ok();
            (self.wake)();
        }
    }

    /// The result of one that has ended, or an error if one has panicked or could not start.
    pub fn take_result(&self) -> Result<Option<EvaluationResult>> {
        self.results.try_recv().ok().transpose()
    }
}

/// Starts a thread that is a rayon pool of its own, so that the parallel parts of `work` stay off the pool that rounds
/// use. `work` must not take the monitor's lock: it could be put aside while the loop waited for it.
pub(crate) fn spawn_at_low_priority(name: &'static str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .thread_name(|_| name.to_owned())
        .start_handler(|_| lower_priority())
        // The panic has been logged. Without a handler, it would end the process.
        .panic_handler(drop);
    pool.build().context("cannot start a thread")?.spawn(work);
    Ok(())
}

pub(crate) fn lower_priority() {
    lower_priority_by(NICENESS);
}

/// Only Linux keeps a priority for each thread.
fn lower_priority_by(niceness: i32) {
    if cfg!(target_os = "linux") {
        rustix::process::nice(niceness).ok();
    }
}
