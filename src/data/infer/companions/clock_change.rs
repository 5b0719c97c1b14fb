//! Notices and undoes it if the clocks changed where the check-ins were made, though no time zone says so.
//!
//! Regulars' habits then seem to move by an hour. Half of their chances to meet go unseen, so more meetings look
//! remarkable than are.

use std::collections::BTreeMap;

use super::arrivals::{Arrivals, DAY_S};

const HOUR_S: i64 = 3_600;
const TOLERANCE_S: i64 = 20 * 60;
/// Two visits further apart than this say little of one day.
const MOST_DAYS_APART: u32 = 14;

/// Ten years have so many.
const MOST_CHANGES: usize = 20;

/// Of the pairs of successive visits around one day: how many moved an hour earlier, stayed, and moved an hour later.
type Shifts = [i64; 3];

/// Moves the arrivals after each change back to the times of day before it. Returns the day of the clearest, since 1970.
pub fn undo_clock_changes(arrivals: &mut Arrivals) -> Option<u32> {
    let mut clearest = None;
    for _ in 0..MOST_CHANGES {
        let Some((day, shift_s)) = clearest_change(arrivals) else { break };
        clearest.get_or_insert(day);
        let mut rows = arrivals.by_place.clone();
        for row in rows.iter_mut().filter(|row| row.day() >= day) {
            row.second = row.second.saturating_add_signed(-shift_s);
        }
        *arrivals = Arrivals::of_rows(rows, arrivals.by_user.len());
    }
    clearest
}

/// The day from which habits moved most clearly, and by how many seconds.
fn clearest_change(arrivals: &Arrivals) -> Option<(u32, i32)> {
    // What each day adds to the day before.
    let mut steps: BTreeMap<u32, Shifts> = BTreeMap::new();
    for user in 0..arrivals.by_user.len() as u32 {
        let mut visits: Vec<_> = arrivals.of(user).collect();
        visits.sort_unstable();
        for (before, after) in visits.iter().zip(visits.iter().skip(1)) {
            if before.place != after.place || after.day() - before.day() > MOST_DAYS_APART {
                continue;
            }
            let shift = i64::from(after.second % DAY_S) - i64::from(before.second % DAY_S);
            if let Some(kind) = [-HOUR_S, 0, HOUR_S].iter().position(|hours| (shift - hours).abs() <= TOLERANCE_S) {
                steps.entry(before.day() + 1).or_default()[kind] += 1;
                steps.entry(after.day() + 1).or_default()[kind] -= 1;
            }
        }
    }
    let mut around = Shifts::default();
    let mut clearest = None;
    for (day, step) in steps {
        around = [0, 1, 2].map(|kind| around[kind] + step[kind]);
        let [earlier, same, later] = around;
        // Habits that merely wander move as often one way as the other. This is five standard deviations.
        let lead = (earlier - later).abs();
        if earlier.max(later) > same && lead * lead > 25 * (earlier + later) {
            clearest = clearest.max(Some((lead, day, (later - earlier).signum() * HOUR_S)));
        }
    }
    clearest.map(|(_, day, shift_s)| (day, shift_s as i32))
}
