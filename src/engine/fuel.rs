//! Pausing and cancelling long work.
//!
//! The step budget, the peel, the solvers and the distance oracle [`burn`] fuel as they go. Each time a slice of it is
//! used up, whoever runs the work may keep its thread waiting, and the work then goes on where it was. It cannot tell,
//! so its result is the same however it is sliced.
//!
//! Work that has been cancelled unwinds the stack there, as a panic would but in silence. So no search has to pass on a
//! third outcome, and half-done work cannot be taken for an answer. Work that changes a monitor must not be run under a
//! [`Cancellation`].

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// About a millisecond of steps.
pub const SLICE: u64 = 250_000;

thread_local! {
    /// The steps that are left of this thread's slice.
    static LEFT: Cell<u64> = const { Cell::new(u64::MAX) };
    static CURRENT: RefCell<Option<Slicing>> = const { RefCell::new(None) };
}

struct Slicing {
    cancellation: Cancellation,
    /// The length of the slice at hand.
    steps: u64,
    next_slice: Box<dyn FnMut(u64) -> u64>,
}

/// A flag that any thread can set. Its clones are the same flag.
#[derive(Debug, Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

/// The work was cancelled, and has no result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cancelled;

impl Cancellation {
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Does `work` on this thread, until it ends or the flag is set.
    pub fn run<T>(&self, work: impl FnOnce() -> T) -> Result<T, Cancelled> {
        self.run_in_slices(|_| SLICE, work)
    }

    /// The same. Before each slice, `next_slice` is told the steps that the last one took. It may wait, and returns the
    /// steps of the next.
    pub fn run_in_slices<T>(
        &self,
        next_slice: impl FnMut(u64) -> u64 + 'static,
        work: impl FnOnce() -> T,
    ) -> Result<T, Cancelled> {
        let slicing = Slicing { cancellation: self.clone(), steps: 0, next_slice: Box::new(next_slice) };
        let (outer, outer_left) = (CURRENT.replace(Some(slicing)), LEFT.replace(0));
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            burn(0);
            work()
        }));
        CURRENT.set(outer);
        LEFT.set(outer_left);
        match outcome {
            Ok(result) => Ok(result),
            Err(payload) if payload.is::<Cancelled>() => Err(Cancelled),
            Err(panic) => resume_unwind(panic),
        }
    }
}

/// Counts steps of this thread's work. It may wait, and does not return if the work has been cancelled.
#[inline]
pub fn burn(steps: u64) {
    let left = LEFT.get();
    if steps < left { LEFT.set(left - steps) } else { end_slice(steps - left) }
}

#[cold]
fn end_slice(overdrawn: u64) {
    let next = CURRENT.with_borrow_mut(|current| {
        let Some(Slicing { cancellation, steps, next_slice }) = current else { return Some(u64::MAX) };
        *steps = next_slice(steps.saturating_add(overdrawn));
        (!cancellation.is_cancelled()).then_some(*steps)
    });
    match next {
        Some(steps) => LEFT.set(steps),
        None => resume_unwind(Box::new(Cancelled)),
    }
}
