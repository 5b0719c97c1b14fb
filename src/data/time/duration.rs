//! A time of day that is written as the time since midnight.

use jiff::SignedDuration;

/// A business day's times may run on into the next.
const LONGEST: SignedDuration = SignedDuration::from_hours(48);
/// Epoch seconds from here on are after 2100, and so are more likely a duration in the next finer unit.
const LAST_EPOCH_SECOND: f64 = 4.2e9;
/// Below this, a number may as well be a time such as `190500`.
pub const CLOCK_NUMBERS_END: f64 = 240_000.0;

/// `0 days 19:05:00` and `1 day, 0:41:00` as Python writes them, `1.03 days`, `PT19H5M`, or the share of a day, `0.795`.
pub fn since_midnight(text: &str) -> Option<SignedDuration> {
    let of_days = |days: &str| SignedDuration::try_from_secs_f64((days.parse::<f64>().ok()? * 86_400.0).round()).ok();
    let duration = if let Some((days, rest)) = text.split_once(" day") {
        let clock = rest.trim_start_matches(['s', ',', ' ', '+']);
        let padded = format!("{}{clock}", if clock.find(':') == Some(1) { "0" } else { "" });
        of_days(days)?.checked_add(if clock.is_empty() { SignedDuration::ZERO } else { padded.parse().ok()? })?
    } else if text.starts_with('P') {
        text.parse::<jiff::Span>().ok()?.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?
    } else if text.starts_with("0.") || text.starts_with("0,") {
        of_days(&text.replace(',', "."))?
    } else {
        return None;
    };
    (SignedDuration::ZERO..LONGEST).contains(&duration).then_some(duration)
}

/// How many of a column's units make a second, given its largest number, if that is a duration and no likely epoch time.
pub fn units_per_second(largest: f64) -> Option<f64> {
    let longest = LONGEST.as_secs_f64();
    let ranges = [(1e3, CLOCK_NUMBERS_END), (1e6, LAST_EPOCH_SECOND), (1e9, LAST_EPOCH_SECOND * 1e3)];
    ranges.into_iter().find(|&(units, least)| (least..longest * units).contains(&largest)).map(|(units, _)| units)
}
