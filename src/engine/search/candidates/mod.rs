//! The candidates for a community: the users around the seed who pass the tests that each can take alone.
//!
//! Every test here is implied by the peel. So a user who fails one is in no community, and the kernel is the same
//! whichever tests were made.

mod finder;
mod profile;
mod scope;
mod set;

pub use self::finder::{CandidateFinder, EVERYONE, Filter};
pub use self::profile::{Profile, SeedView, is_regular, visited_places};
pub use self::scope::{Scope, ScopeChecker};
pub use self::set::{Candidates, Profiles};
