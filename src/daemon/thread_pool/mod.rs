//! The threads that run background evaluations, and long readers of a frozen monitor. Their priority is low, so the stream's own threads go first.

mod cores;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;

use self::cores::Cores;
use crate::engine::fuel::SLICE;
use crate::engine::monitor::{BackgroundEvaluation, EvaluationResult, Pacing};

/// A thread of this priority gets a quarter of a core that another thread wants.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 5;

/// The monitor bounds how many evaluations are under way, and there is a thread for each. It keeps an evaluation's stack
/// while that is paused. When this is dropped, each thread ends after its current evaluation.
#[derive(Debug)]
pub struct ThreadPool {
    queue: Sender<BackgroundEvaluation>,
    results: Receiver<std::thread::Result<EvaluationResult>>,
}

impl ThreadPool {
    /// `wake` is called whenever there is a new result to take.
    pub fn new(pacing: Pacing, wake: impl Fn() + Clone + Send + 'static) -> Result<Self> {
        let (queue, waiting) = channel::<BackgroundEvaluation>();
        let (finished, results) = channel();
        let waiting = Arc::new(Mutex::new(waiting));
        let cores = Cores::new(pacing.cores);
        for _ in 0..pacing.threads() {
            let cores = cores.clone();
            let waiting = waiting.clone();
            let finished = finished.clone();
            let wake = wake.clone();
            let work = move || {
                lower_priority();
                loop {
                    let Ok(evaluation) = waiting.lock().recv() else { return };
                    let mut claim = cores.claim(evaluation.expected_steps(), evaluation.cancellation());
                    let next_slice = move |steps| {
                        claim.go_on(steps);
                        SLICE
                    };
                    // A panic is reported, or the loop would wait for this query for ever.
                    let result = catch_unwind(AssertUnwindSafe(|| evaluation.run_in_slices(next_slice)));
                    if finished.send(result).is_err() {
                        return;
                    }
                    wake();
                }
            };
            std::thread::Builder::new().name("background".to_owned()).spawn(work).context("cannot start a thread")?;
        }
        Ok(Self { queue, results })
    }

    /// Queues an evaluation.
    pub fn submit(&self, evaluation: BackgroundEvaluation) {
        // The threads outlive the queue, so this cannot fail.
        self.queue.send(evaluation).ok();
    }

    /// The result of one that has ended, or an error if one has panicked.
    pub fn take_result(&self) -> Result<Option<EvaluationResult>> {
        match self.results.try_recv() {
            Ok(Ok(result)) => Ok(Some(result)),
            Ok(Err(_)) => bail!("a background evaluation has panicked"),
            Err(_) => Ok(None),
        }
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

/// Only Linux keeps a priority for each thread.
pub(crate) fn lower_priority() {
    #[cfg(target_os = "linux")]
    rustix::process::nice(NICENESS).ok();
}
