//! Infers friendships from check-ins: two users are companions if they arrive together on more days than their habits
//! would bring about by chance.
//!
//! 1. [`arrivals`] makes one arrival of a user's burst of check-ins, and orders arrivals by place and by user.
//! 2. [`meetings`] finds the pairs that arrived together, and on how many days.
//! 3. [`chance`] asks how often each pair would have met, had both kept their places and times of day but gone on other
//!    days, as [`busy_days`] weighs those. That gives a p-value.
//! 4. [`find`] keeps as many pairs as the Benjamini-Hochberg procedure allows at the false discovery rate, and fewer if
//!    the same test finds too many after a [`shuffle`].
//!
//! The result does not depend on the order of the check-ins.

mod arrivals;
mod busy_days;
mod chance;
mod clock_change;
mod find;
mod meetings;
mod shuffle;
#[cfg(test)]
mod tests;

pub use arrivals::ArrivalLog;
pub use find::{Companions, Criteria, Pair, Summary};
