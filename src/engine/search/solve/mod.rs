//! The community of a kernel that best meets a `goal`.
//!
//! `phases` says what is tried in which order, and `branch_and_bound` is the search. It branches as `branching` says,
//! or `following` where members must be kept, and cuts branches with `bound`. `dive` and `extend` are heuristics that
//! give it a good answer early. A long search takes `turns` with `sat`, which proves, and `anneal`, which finds.

mod anneal;
mod bound;
mod branch_and_bound;
mod branching;
mod dive;
mod extend;
mod following;
mod goal;

mod opening;
mod phases;
mod sat;
#[cfg(test)]
mod tests;
mod turns;

pub use self::goal::Goal;
pub use self::phases::solve;
