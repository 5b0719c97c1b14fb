//! The threads that run errands. They yield to every other thread, so they use only the time that the stream leaves.

use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

use parking_lot::Mutex;

use super::Event;
use super::inbox::{Inbox, ThreadGuard};
use crate::engine::monitor::BackgroundEvaluation;

/// The monitor bounds the queue, by counting the errands that are under way.
pub struct Crew {
    queue: Sender<BackgroundEvaluation>,
    _threads: Vec<ThreadGuard>,
}

impl Crew {
    pub fn new(inbox: &Arc<Inbox>, threads: usize) -> Self {
        let (queue, evaluations) = channel::<BackgroundEvaluation>();
        let evaluations = Arc::new(Mutex::new(evaluations));
        let hire = |_| {
            let evaluations = evaluations.clone();
            inbox.spawn("errands", move |events| {
                lower_priority();
                let next = || evaluations.lock().recv().ok().filter(|_| events.is_open());
                std::iter::from_fn(next)
                    .for_each(|evaluation| events.send(Event::Evaluated(Box::new(evaluation.run()))));
            })
        };
        Self { queue, _threads: (0..threads).map(hire).collect() }
    }

    pub fn send_out(&self, evaluation: BackgroundEvaluation) {
        // If no thread is left, the loop has been told so.
        self.queue.send(evaluation).ok();
    }
}

/// Only Linux keeps a priority for each thread. At 10, one gets a tenth of a core that another thread wants.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    rustix::process::nice(10).ok();
}
