//! Stopping work whose result is no longer wanted.
//!
//! The step budget, the peel and the distance oracle look at a flag as they go. Once it is set they unwind the stack,
//! as a panic would but in silence. So no search has to pass on a third outcome, and half-done work cannot be taken for
//! an answer. That suits readers alone: work that changes a monitor must not be run under a [`Cancellation`].

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    /// The flag of the work that this thread is doing.
    static CURRENT: RefCell<Option<Cancellation>> = const { RefCell::new(None) };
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

    fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Does `work` on this thread, until it ends or the flag is set.
    pub fn run<T>(&self, work: impl FnOnce() -> T) -> Result<T, Cancelled> {
        let outer = CURRENT.replace(Some(self.clone()));
        let outcome = catch_unwind(AssertUnwindSafe(work));
        CURRENT.set(outer);
        match outcome {
            Ok(result) => Ok(result),
            Err(payload) if payload.is::<Cancelled>() => Err(Cancelled),
            Err(panic) => resume_unwind(panic),
        }
    }
}

/// Does not return if this thread's work has been cancelled.
#[inline]
pub fn check() {
    if CURRENT.with_borrow(|current| current.as_ref().is_some_and(Cancellation::is_cancelled)) {
        unwind();
    }
}

#[cold]
fn unwind() -> ! {
    resume_unwind(Box::new(Cancelled))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_stops_at_the_first_check_after_the_flag_is_set_and_later_work_is_untouched() {
        let (cancellation, mut done) = (Cancellation::default(), 0);
        let outcome = cancellation.run(|| {
            for step in 0..10 {
                check();
                done += 1;
                if step == 3 {
                    cancellation.cancel();
                }
            }
        });
        assert_eq!((outcome, done), (Err(Cancelled), 4));
        check();
        assert_eq!(Cancellation::default().run(check), Ok(()));
    }

    #[test]
    #[should_panic(expected = "a bug")]
    fn a_panic_is_not_taken_for_a_cancellation() {
        Cancellation::default().run(|| panic!("a bug")).ok();
    }
}
