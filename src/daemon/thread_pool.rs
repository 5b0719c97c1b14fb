//! The threads that run background evaluations, and long readers of a frozen monitor. Their priority is low, so the stream's own threads go first.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;

use crate::engine::monitor::{BackgroundEvaluation, EvaluationResult};

/// The monitor bounds both queues, by counting the evaluations that are under way. When this is dropped, each thread
/// ends after its current evaluation.
pub struct ThreadPool {
    queue: Sender<BackgroundEvaluation>,
    results: Receiver<std::thread::Result<EvaluationResult>>,
}

impl ThreadPool {
    /// `wake` is called whenever there is a new result to take.
    pub fn new(threads: usize, wake: impl Fn() + Clone + Send + 'static) -> Result<Self> {
        let (queue, waiting) = channel::<BackgroundEvaluation>();
        let (finished, results) = channel();
        let waiting = Arc::new(Mutex::new(waiting));
        for _ in 0..threads {
            let waiting = waiting.clone();
            let finished = finished.clone();
            let wake = wake.clone();
            let work = move || {
                lower_priority();
                loop {
                    let Ok(evaluation) = waiting.lock().recv() else { return };
                    // A panic is reported, or the loop would wait for this query for ever.
                    let result = catch_unwind(AssertUnwindSafe(|| evaluation.run()));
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

    pub fn submit(&self, evaluation: BackgroundEvaluation) {
        // The threads outlive the queue, so this cannot fail.
        self.queue.send(evaluation).ok();
    }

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
pub fn spawn_at_low_priority(name: &'static str, work: impl FnOnce() + Send + 'static) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .thread_name(|_| name.to_owned())
        .start_handler(|_| lower_priority())
        // The panic has been logged. Without a handler, it would end the process.
        .panic_handler(drop);
    pool.build().context("cannot start a thread")?.spawn(work);
    Ok(())
}

/// Only Linux keeps a priority for each thread. At 10, one gets a tenth of a core that another thread wants.
pub fn lower_priority() {
    #[cfg(target_os = "linux")]
    rustix::process::nice(10).ok();
}
