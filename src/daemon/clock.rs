//! The wall clock.

use std::time::SystemTime;

use crate::engine::model::Time;

pub(crate) fn wall_clock() -> Time {
    let micros = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_micros() as i64);
    Time::from_micros(micros).unwrap_or(Time::MAX)
}
