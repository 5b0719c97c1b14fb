//! The queue for the cores. A turn goes to the work that has taken, or is expected to take, the fewest steps, and the
//! next to the oldest.
//!
//! So short work hardly waits for long work, and however much short work keeps coming, long work gets half of the turns.
//! The shortest does not queue at all, since long work has stretches in which it cannot pause.
//! Where there are several cores, the oldest work keeps its own, since the daemon's progress waits for it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use parking_lot::Mutex;

use crate::engine::fuel::Cancellation;

/// The steps of one turn: a few milliseconds.
const TURN: u64 = 1_000_000;
/// Work joins the queue once it has taken so many steps, or at once if it is expected to.
const STEPS_BEFORE_QUEUEING: u64 = 8 * TURN;
/// How often waiting work looks at whether it has been cancelled.
const CANCELLATION_POLL: Duration = Duration::from_millis(50);

pub struct Cores(Mutex<Queue>);

/// What decides whose turn is next.
#[derive(Clone, Copy, PartialEq)]
struct Standing {
    /// Such work runs only while no other waits.
    can_wait: bool,
    steps: u64,
    arrival: u64,
}

#[derive(Default)]
struct Queue {
    cores: usize,
    free: usize,
    /// The arrivals of the work that has joined the queue and cannot wait, whether or not it has a core.
    joined: BTreeSet<u64>,
    waiting: Vec<(Standing, Sender<()>)>,
    arrivals: u64,
    is_turn_of_oldest: bool,
}

impl Queue {
    /// Hands a core to the next in turn.
    fn give_back(&mut self) {
        let rank = |it: Standing| (it.can_wait, if self.is_turn_of_oldest { 0 } else { it.steps }, it.arrival);
        match (0..self.waiting.len()).min_by_key(|&at| rank(self.waiting[at].0)) {
            Some(next) => {
                self.waiting.swap_remove(next).1.send(()).ok();
                self.is_turn_of_oldest = !self.is_turn_of_oldest;
            }
            None => self.free += 1,
        }
    }
}

/// One piece of work's place in the queue.
pub struct Claim {
    cores: Arc<Cores>,
    cancellation: Cancellation,
    standing: Standing,
    taken: u64,
    /// The steps at which its turn ends, while it has a core.
    turn_ends: Option<u64>,
}

impl Cores {
    pub fn new(cores: usize) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Queue { cores, free: cores, ..Queue::default() })))
    }

    /// The work has no core yet. With no expected steps, it can wait.
    pub fn claim(self: &Arc<Self>, expected_steps: Option<u64>, cancellation: Cancellation) -> Claim {
        let mut queue = self.0.lock();
        queue.arrivals += 1;
        let standing = Standing {
            can_wait: expected_steps.is_none(),
            steps: expected_steps.unwrap_or(0),
            arrival: queue.arrivals,
        };
        Claim { cores: self.clone(), cancellation, standing, taken: 0, turn_ends: None }
    }
}

impl Claim {
    /// Counts more steps, and returns once the work may go on or has been cancelled.
    pub fn go_on(&mut self, steps: u64) {
        self.taken = self.taken.saturating_add(steps);
        self.standing.steps = self.standing.steps.max(self.taken);
        let must_queue = self.standing.can_wait || self.standing.steps >= STEPS_BEFORE_QUEUEING;
        if must_queue && self.turn_ends.is_none_or(|end| self.taken >= end) {
            self.turn_ends = self.await_turn().then_some(self.taken.saturating_add(TURN));
        }
    }

    /// Says whether it has a core.
    fn await_turn(&self) -> bool {
        let (sender, turn) = channel();
        let mut queue = self.cores.0.lock();
        if !self.standing.can_wait {
            queue.joined.insert(self.standing.arrival);
        }
        if self.turn_ends.is_some() && queue.cores > 1 && queue.joined.first() == Some(&self.standing.arrival) {
            return true;
        }
        if self.turn_ends.is_none() && queue.free > 0 {
            queue.free -= 1;
            return true;
        }
        queue.waiting.push((self.standing, sender));
        if self.turn_ends.is_some() {
            queue.give_back();
        }
        drop(queue);
        while turn.recv_timeout(CANCELLATION_POLL).is_err() {
            if self.cancellation.is_cancelled() {
                // If it is no longer waiting, it has just been given a core.
                return self.cores.0.lock().waiting.extract_if(.., |(it, _)| *it == self.standing).count() == 0;
            }
        }
        true
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut queue = self.cores.0.lock();
        queue.joined.remove(&self.standing.arrival);
        if self.turn_ends.is_some() {
            queue.give_back();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn await_waiting(cores: &Cores, count: usize) {
        while cores.0.lock().waiting.len() != count {
            std::thread::yield_now();
        }
    }

    #[test]
    fn turns_go_to_the_shortest_and_the_oldest_in_turn_and_last_to_work_that_can_wait() {
        let (cores, order) = (Cores::new(1), Mutex::new(Vec::new()));
        let mut first = cores.claim(Some(STEPS_BEFORE_QUEUEING), Cancellation::default());
        first.go_on(0);
        std::thread::scope(|scope| {
            for (name, turns_taken) in [("can wait", 0), ("oldest", 90), ("long", 80), ("short", 20), ("shortest", 10)]
            {
                let (mut claim, order) =
                    (cores.claim((name != "can wait").then_some(0), Cancellation::default()), &order);
                scope.spawn(move || {
                    claim.go_on(turns_taken * TURN);
                    order.lock().push(name);
                });
            }
            await_waiting(&cores, 5);
            first.go_on(TURN / 2);
            order.lock().push("first, within its turn");
            first.go_on(50 * TURN);
            order.lock().push("first");
            drop(first);
        });
        assert_eq!(
            *order.lock(),
            ["first, within its turn", "shortest", "first", "short", "oldest", "long", "can wait"]
        );
        assert_eq!(cores.0.lock().free, 1);
    }

    #[test]
    fn of_several_cores_the_oldest_work_keeps_one_and_the_rest_is_shared() {
        let cores = Cores::new(2);
        let [mut oldest, mut long, mut short] =
            [90, 80, 10].map(|turns| cores.claim(Some(turns * TURN), Cancellation::default()));
        oldest.go_on(0);
        long.go_on(0);
        let thread = std::thread::spawn(move || short.go_on(0));
        await_waiting(&cores, 1);
        oldest.go_on(5 * TURN);
        assert_eq!(cores.0.lock().waiting.len(), 1);
        long.go_on(TURN);
        thread.join().unwrap();
        drop((oldest, long));
        let queue = cores.0.lock();
        assert_eq!((queue.free, queue.joined.len()), (2, 0));
    }

    #[test]
    fn work_runs_beside_the_queue_only_while_it_is_short() {
        let cores = Cores::new(1);
        let mut long = cores.claim(Some(STEPS_BEFORE_QUEUEING), Cancellation::default());
        long.go_on(0);
        let mut short = cores.claim(Some(0), Cancellation::default());
        short.go_on(STEPS_BEFORE_QUEUEING - 1);
        let thread = std::thread::spawn(move || short.go_on(1));
        await_waiting(&cores, 1);
        drop(long);
        thread.join().unwrap();
        assert_eq!(cores.0.lock().free, 1);
    }

    #[test]
    fn cancelled_work_leaves_the_queue_without_a_core() {
        let (cores, cancellation) = (Cores::new(1), Cancellation::default());
        let mut running = cores.claim(Some(STEPS_BEFORE_QUEUEING), Cancellation::default());
        running.go_on(0);
        let mut waiting = cores.claim(Some(STEPS_BEFORE_QUEUEING), cancellation.clone());
        let thread = std::thread::spawn(move || waiting.go_on(0));
        await_waiting(&cores, 1);
        cancellation.cancel();
        thread.join().unwrap();
        assert_eq!(cores.0.lock().free, 0);
        drop(running);
        assert_eq!(cores.0.lock().free, 1);
    }
}
