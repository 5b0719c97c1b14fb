//! What the loop knows from one step to the next. Intake, recovery and publishing all work on it.

pub mod backfill;
pub mod catalog;
pub mod causes;
pub mod dead_letters;
pub mod epoch;
pub mod read_state;
pub mod stage;
pub mod watermarks;
