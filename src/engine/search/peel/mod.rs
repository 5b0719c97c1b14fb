//! Removes users, places and friendships that no wanted community can have, until none is left to remove.
//!
//! A community is *wanted* if it has every chosen user and required place, only remaining users, and more members than
//! the floor, and meets the constraints. No rule loses a member, a qualifying place or a connecting friendship of one. Every rule is monotone: what
//! it removes from a subproblem, it removes from any smaller one. So the result does not depend on the order in which
//! rules fire. One round is at most linear in what remains, plus its triangles.
//!
//! `peeler` runs the rules, which are in `visits`, `distance`, `truss`, `shared_places` and `constraints`. `repeel`
//! brings a peel up to date with edits to its problem, and `probe` and `crossing` are dearer rules for the search to use.

mod constraints;
mod crossing;
mod distance;
mod joined;
mod peeler;
mod probe;
mod repeel;
mod shared_places;
mod subproblem;
mod truss;
mod visits;

pub use self::constraints::Constraints;
pub use self::joined::are_joined;
pub use self::peeler::Peeler;
pub use self::repeel::KernelEdits;
pub use self::subproblem::Subproblem;
