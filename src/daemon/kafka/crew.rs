//! The threads that run errands. They yield to every other thread, so they use only the time that the stream leaves.

use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

use parking_lot::Mutex;

use super::Event;
use super::inbox::{Inbox, Job};
use crate::engine::monitor::BackgroundEvaluation;

/// The monitor bounds the queue, by counting the errands that are under way.
pub struct Crew {
    queue: Sender<BackgroundEvaluation>,
    _threads: Vec<Job>,
}

impl Crew {
    pub fn new(inbox: &Arc<Inbox>, threads: usize) -> Self {
        let (queue, errands) = channel::<BackgroundEvaluation>();
        let errands = Arc::new(Mutex::new(errands));
        let hire = |_| {
            let errands = errands.clone();
            inbox.spawn("errands", move |outlet| {
                lower_priority();
                let next = || errands.lock().recv().ok().filter(|_| outlet.is_open());
                std::iter::from_fn(next).for_each(|errand| outlet.send(Event::Evaluated(Box::new(errand.run()))));
            })
        };
        Self { queue, _threads: (0..threads).map(hire).collect() }
    }

    pub fn send_out(&self, errand: BackgroundEvaluation) {
        // If no thread is left, the loop has been told so.
        self.queue.send(errand).ok();
    }
}

/// Only Linux keeps a priority for each thread. At 10, one gets a tenth of a core that another thread wants.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    rustix::process::nice(10).ok();
}
