//! The groups of a query that has no seed, kept current.
//!
//! After each refresh the groups are *valid* (each is a community of its seed), *disjoint*, *complete* (the users in none
//! hold no community), *maximal* (none can grow by free users or whole groups) and *followed* (each keeps its number, and
//! as many members as it can).
//!
//! Whether some users are a community depends only on their own visits and on the network. So a batch can break those
//! rules only around the users whom it touches, and a refresh looks nowhere else:
//!
//! 1. `core` keeps the users who pass the rules that need no seed. A touch to anyone else ends there.
//! 2. `kernels` keeps each group's kernel current, and tells which have changed.
//! 3. `repair` makes those groups valid again. It is the only step that frees users.
//! 4. `grow` makes them maximal, and `form` finds the new groups around free users who were touched or freed.
//!
//! With `stay_visits`, a user's threshold changes when they join or leave. The next refresh takes that as a touch.
//!
//! Growing and forming only join users together, which cannot undo an earlier proof. So one pass is enough.

mod any_seed;
mod changes;
mod core;
mod form;
mod grow;
mod kernels;
mod partition;
mod repair;
mod searcher;
mod set;
mod table;

pub use self::any_seed::{AnySeed, Seeded};
pub use self::changes::{GroupReport, PendingTouches};
pub use self::searcher::Searcher;
pub use self::set::{GroupSet, PublishedGroup};
