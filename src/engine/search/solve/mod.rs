//! The largest community of a kernel.
//!
//! `branch_and_bound` is the search. It branches as `branching` says, and cuts branches with `bound`. `dive` and
//! `extend` are heuristics that give it a good answer early.

mod bound;
mod branch_and_bound;
mod branching;
mod dive;
mod extend;
mod opening;

pub use self::branch_and_bound::solve;
