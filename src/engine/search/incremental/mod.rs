//! One query's answer, kept current by redoing only the stages whose inputs changed.
//!
//! The stages are: the seed's view, the candidates, their peel, the kernel with its too-far pairs, and the search. Each is
//! a function of those before it and of the visits of *watched* users: the seed, those with a
//! profile, and the candidates' friends. Told of every touch to them, this gives exactly what a
//! fresh search would.
//!
//! A refresh has a budget of steps. It stops at the stage that would overdraw it, and a later one goes on from there.

mod kept_peel;
mod kernel;
mod neighbourhood;
mod pending;
mod stale;
mod state;
#[cfg(test)]
mod tests;

pub use self::kernel::{IncrementalKernel, Refresh};
pub use self::pending::PendingChanges;
pub use self::state::{IncrementalState, RefreshOutcome};
