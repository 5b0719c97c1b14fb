//! Which rows are visits, as far as the rows themselves tell.

use super::{Guess, Setting};
use crate::data::folder::warnings::{busiest_by_far, repeated_rows, rows_by_user, sample_of};
use crate::data::{History, ReadOptions};
use crate::engine::model::{count, quoted};

/// Among this many users, one who has a tenth of the rows is no person.
const LEAST_USERS: usize = 100;
/// More bad rows than this mean that the file is being misread.
const MOST_BAD_PERCENT: usize = 1;

/// `rows` were read past any bad ones, and without `one_visit_per`.
pub fn guess_visit_rules(rows: &History, options: &ReadOptions) -> Vec<Guess> {
    let mut guesses = Vec::new();
    let sample = sample_of(rows);
    let users = rows_by_user(&sample);
    let has_many_users = users.len() >= LEAST_USERS;
    if let Some((user, percent)) = busiest_by_far(users).filter(|_| has_many_users) {
        let reason = format!(
            "the customer {} has {percent}% of the rows, and so stands for anyone without a card",
            quoted(user)
        );
        guesses.push(Guess { setting: Setting::Guest(user.to_owned()), reason });
    }
    if options.visits.one_visit_per.is_none() && repeated_rows(rows).is_some() {
        let reason = "many rows repeat a customer, store and time, as the items of a receipt do".to_owned();
        guesses.push(Guess { setting: Setting::OneVisitAnHour, reason });
    }
    let bad = rows.left_out.bad;
    if !options.skip_bad_rows && bad > 0 && bad * 100 <= MOST_BAD_PERCENT * rows.len() {
        guesses.push(Guess {
            setting: Setting::SkipBadRows,
            reason: format!("only {} cannot be read", count(bad, "row")),
        });
    }
    guesses
}
