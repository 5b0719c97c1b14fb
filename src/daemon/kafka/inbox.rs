//! The queue between the other threads and the loop.
//!
//! It has three lanes, so that a backlog of check-ins never delays a commit's result or a new query. A thread that
//! finds its lane full waits, and that back-pressure reaches the broker.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::broker::Event;

const SIGNAL_LANE: usize = 0;
const LOG_LANE: usize = 1;
const CHECK_IN_LANE: usize = 2;
/// The events that each lane holds: signals, records of logs, and check-ins.
const CAPACITY: [usize; 3] = [1_024, 16, 64];

#[derive(Default)]
pub struct Inbox {
    lanes: Mutex<[VecDeque<Event>; 3]>,
    filled: Condvar,
    drained: Condvar,
}

impl Inbox {
    pub fn take(&self, wait: Duration, want_check_ins: bool) -> Option<Event> {
        let deadline = Instant::now() + wait;
        let mut lanes = self.lanes.lock();
        loop {
            let wanted = if want_check_ins { lanes.len() } else { CHECK_IN_LANE };
            if let Some(event) = lanes[..wanted].iter_mut().find_map(VecDeque::pop_front) {
                self.drained.notify_all();
                return Some(event);
            }
            if wait.is_zero() || self.filled.wait_until(&mut lanes, deadline).timed_out() {
                return None;
            }
        }
    }

    /// Queues an [`Event::Woken`], unless one is waiting. So it needs no room, and never blocks.
    pub fn wake(&self) {
        let signals = &mut self.lanes.lock()[SIGNAL_LANE];
        if !signals.iter().any(|event| matches!(event, Event::Woken)) {
            signals.push_back(Event::Woken);
            self.filled.notify_one();
        }
    }

    /// Drops the check-ins of a reader that has been stopped.
    pub fn clear_check_ins(&self) {
        self.lanes.lock()[CHECK_IN_LANE].clear();
        self.drained.notify_all();
    }

    /// Runs `job` on a thread of its own until the returned guard is dropped.
    pub fn spawn(self: &Arc<Self>, name: &str, job: impl FnOnce(&EventSender) + Send + 'static) -> ThreadGuard {
        let events = EventSender { inbox: self.clone(), stopped: Arc::default() };
        let stopped = events.stopped.clone();
        let run = move || {
            // The loop must not wait for ever on a thread that has died.
            if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| job(&events))).is_err() {
                events.send(Event::Broken(format!(
                    "the thread {:?} has panicked",
                    std::thread::current().name().unwrap_or_default()
                )));
            }
        };
        let thread = std::thread::Builder::new().name(name.to_owned()).spawn(run);
        if let Err(error) = &thread {
            self.lanes.lock()[SIGNAL_LANE].push_back(Event::Broken(format!("cannot start a thread: {error}")));
        }
        ThreadGuard { inbox: self.clone(), stopped, thread: thread.ok() }
    }
}

/// A thread's end of the inbox.
pub struct EventSender {
    inbox: Arc<Inbox>,
    stopped: Arc<AtomicBool>,
}

impl EventSender {
    pub fn is_open(&self) -> bool {
        !self.stopped.load(Ordering::Relaxed)
    }

    /// Waits for room. Once the job is stopped, nothing more gets in.
    pub fn send(&self, event: Event) {
        let lane = match event {
            Event::CheckIns(_) | Event::OutOfRange { .. } => CHECK_IN_LANE,
            Event::Records { .. } | Event::LogOutOfRange { .. } => LOG_LANE,
            _ => SIGNAL_LANE,
        };
        let mut lanes = self.inbox.lanes.lock();
        while self.is_open() && lanes[lane].len() >= CAPACITY[lane] {
            self.inbox.drained.wait(&mut lanes);
        }
        if self.is_open() {
            lanes[lane].push_back(event);
            self.inbox.filled.notify_one();
        }
    }
}

/// A running thread. Dropping this tells it to stop, and does not wait: it may be in a call to a broker that is down.
pub struct ThreadGuard {
    inbox: Arc<Inbox>,
    stopped: Arc<AtomicBool>,
    thread: Option<std::thread::JoinHandle<()>>,
}

impl ThreadGuard {
    /// Stops the thread, and waits at most `most` for it to end.
    pub fn finish(mut self, most: Duration) {
        self.stop();
        let started = Instant::now();
        while self.thread.as_ref().is_some_and(|thread| !thread.is_finished()) && started.elapsed() < most {
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    fn stop(&mut self) {
        let _lanes = self.inbox.lanes.lock();
        self.stopped.store(true, Ordering::Relaxed);
        self.inbox.drained.notify_all();
        if let Some(thread) = &self.thread {
            thread.thread().unpark();
        }
    }
}

impl Drop for ThreadGuard {
    fn drop(&mut self) {
        self.stop();
    }
}
