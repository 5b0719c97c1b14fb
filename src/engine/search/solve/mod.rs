//! The community of a kernel that best meets a `goal`.
//!
//! `phases` says what is tried in which order, and `branch_and_bound` is the search. It branches as `branching` says,
//! or `following` where members must be kept, and cuts branches with `bound`. `dive`, `extend` and `local_search` are heuristics that give it a good answer early.

mod bound;
mod branch_and_bound;
mod branching;
mod dive;
mod extend;
mod following;
mod goal;
mod local_search;
mod opening;
mod phases;

pub use self::goal::Goal;
pub use self::phases::solve;
