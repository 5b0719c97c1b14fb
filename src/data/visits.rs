//! Which records are visits, and whose: `keep`, `guests`, `fold_ids`, `one_visit_per`, `day_starts_at` and `corrections`.
//!
//! The rules hold for a file's rows and for Kafka records alike. Each looks at one record alone, so no result depends
//! on the order of arrival or on a restart. A reader asks each [`Condition`], then [`VisitRules::is_guest`], and
//! passes what is left through [`VisitRules::visit`]. With `corrections`, it keeps only the last word on each sale.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

pub use super::condition::Condition;
use super::time::zones::{NamedZone, Zone};
use crate::engine::model::{CheckIn, IdFolding, Span, Time};

/// Stands between the parts of an event id. It is ASCII's unit separator.
pub const ID_SEPARATOR: char = '\u{1f}';
const HOUR_MICROS: i64 = 3_600_000_000;
/// Periods are counted from midnight on Monday, 5 January 1970, so that a week begins on a Monday.
const FIRST_MONDAY_MICROS: i64 = 4 * 24 * HOUR_MICROS;

/// Which records are visits. By default, each one with a user is.
#[derive(Debug, Clone, Default)]
pub struct VisitRules {
    /// A record is a visit only if all of these hold.
    pub keep: Vec<Condition>,
    /// User ids that stand for nobody.
    pub guests: Vec<String>,
    pub one_visit_per: Option<Span>,
    /// Whether an event id names a sale, whose latest record stands.
    pub corrections: bool,
    /// The zone of periods, and of times that name none. Without one, it is UTC.
    pub time_zone: Option<TimeZone>,
    /// The same for single places, by id.
    pub place_zones: Arc<HashMap<Box<str>, NamedZone>>,
    /// How long after midnight a day begins.
    pub day_start: SignedDuration,
    pub folding: IdFolding,
}

impl VisitRules {
    /// Whether this user stands for nobody. Give a null user as the empty text.
    #[inline]
    pub fn is_guest(&self, user: &str) -> bool {
        user.is_empty() || self.guests.iter().any(|guest| self.folding.fold(guest) == self.folding.fold(user))
    }

    pub fn usual_zone(&self) -> Zone<'_> {
        self.time_zone.as_ref().map_or(Zone::Unset, Zone::Known)
    }

    #[inline]
    pub fn zone_at(&self, place: &str) -> Zone<'_> {
        if self.place_zones.is_empty() {
            return self.usual_zone();
        }
        self.place_zones.get(place).map_or(self.usual_zone(), NamedZone::as_zone)
    }

    /// The visit that a check-in is part of. Under `one_visit_per` it is dated at its period's start, and its event id
    /// names the period, so that the window counts it once for its user and place. A visit
    /// that is passed through again stays as it is.
    #[inline]
    pub fn visit<'a>(&self, check_in: CheckIn<'a>) -> CheckIn<'a> {
        self.visit_in(self.zone_at(&check_in.place), check_in)
    }

    /// The same, with periods that follow the clock of this zone.
    #[inline]
    pub fn visit_in<'a>(&self, zone: Zone<'_>, mut check_in: CheckIn<'a>) -> CheckIn<'a> {
        if let Cow::Owned(folded) = self.folding.fold(&check_in.user) {
            check_in.user = folded.into();
        }
        if let Some(period) = self.one_visit_per {
            let zone = zone.known().or(self.time_zone.as_ref());
            check_in.time = self.period_start(check_in.time, period, zone).unwrap_or(check_in.time);
            check_in.event_id = Some((check_in.time.as_micros() / 1_000).to_string().into());
        }
        check_in
    }

    /// There is none only at the very ends of the calendar.
    fn period_start(&self, time: Time, period: Span, zone: Option<&TimeZone>) -> Option<Time> {
        let first_start = FIRST_MONDAY_MICROS + self.day_start.as_secs() * 1_000_000;
        let round_down = |micros: i64| micros - (micros - first_start).rem_euclid(period.as_micros());
        let Some(zone) = zone else { return Time::from_micros(round_down(time.as_micros())) };
        let micros_east = |offset: Offset| i64::from(offset.seconds()) * 1_000_000;
        let offset = zone.to_offset(Timestamp::from_microsecond(time.as_micros()).ok()?);
        let local_start = round_down(time.as_micros() + micros_east(offset));
        let on_the_clock = Offset::UTC.to_datetime(Timestamp::from_microsecond(local_start).ok()?);
        let start = match zone.to_ambiguous_timestamp(on_the_clock).offset() {
            AmbiguousOffset::Unambiguous { offset } => local_start - micros_east(offset),
            // The hour that comes twice in autumn is two hours, but its day is one day.
            AmbiguousOffset::Fold { .. } if period.as_micros() <= HOUR_MICROS => local_start - micros_east(offset),
            AmbiguousOffset::Fold { before, .. } => local_start - micros_east(before),
            // The clocks jumped over the start, so the period began with the jump.
            AmbiguousOffset::Gap { after, .. } => {
                let earlier = Timestamp::from_microsecond(local_start - micros_east(after)).ok()?;
                zone.following(earlier).next()?.timestamp().as_microsecond()
            }
        };
        Time::from_micros(start)
    }

    /// The settings that are set, whatever their order. Together with the zone, they tell rules apart.
    pub fn settings(&self) -> Vec<String> {
        let mut settings: Vec<_> = self.keep.iter().map(|condition| format!("keep {condition}")).collect();
        settings.extend(self.guests.iter().map(|guest| format!("guests {guest}")));
        settings.extend(self.one_visit_per.map(|period| format!("one_visit_per {period}")));
        settings.extend(self.corrections.then(|| "corrections".to_owned()));
        let moves_periods = self.one_visit_per.is_some() && !self.day_start.is_zero();
        settings.extend(moves_periods.then(|| format!("day_starts_at {}", self.day_start.as_secs())));
        settings.extend((self.folding != IdFolding::Exact).then(|| format!("fold_ids {}", self.folding.name())));
        settings.sort_unstable();
        settings.dedup();
        settings
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn visit(zone: &str, period: &str, time: Time) -> CheckIn<'static> {
        let (one_visit_per, time_zone) = (period.parse().ok(), TimeZone::get(zone).ok());
        VisitRules { one_visit_per, time_zone, ..VisitRules::default() }.visit(CheckIn::new("u", "p", time))
    }

    #[test]
    fn a_period_starts_by_the_clock_of_its_zone() {
        for (zone, period, time, start) in [
            ("UTC", "1h", "2026-01-30T19:59:59Z", "2026-01-30T19:00:00Z"),
            ("Asia/Kolkata", "1h", "2026-01-30T19:05:00Z", "2026-01-30T18:30:00Z"),
            ("America/New_York", "1d", "2026-01-30T03:00:00Z", "2026-01-29T05:00:00Z"),
            ("UTC", "1w", "2026-02-01T12:00:00Z", "2026-01-26T00:00:00Z"),
            // The day of 25 hours, and the second time that it is half past one.
            ("America/New_York", "1d", "2026-11-02T04:30:00Z", "2026-11-01T04:00:00Z"),
            ("America/New_York", "1h", "2026-11-01T06:30:00Z", "2026-11-01T06:00:00Z"),
            // A period whose start, 02:40, never came.
            ("America/New_York", "40m", "2026-03-08T07:05:00Z", "2026-03-08T07:00:00Z"),
        ] {
            assert_eq!(visit(zone, period, time.parse().unwrap()).time.to_string(), start, "{zone} {period} {time}");
        }
    }

    #[test]
    fn rules_that_are_not_set_leave_no_trace() {
        assert_eq!(VisitRules::default().settings(), [""; 0]);
        let check_in = CheckIn::new("u", "p", Time::EPOCH);
        assert_eq!(VisitRules::default().visit(check_in.clone()), check_in);
    }

    proptest! {
        /// `feed` applies the rules to a file, and the daemon applies them again.
        #[test]
        fn a_visit_is_never_later_than_its_check_in_and_is_its_own_visit(
            zone in prop::sample::select(&["America/New_York", "America/Havana", "Australia/Lord_Howe"][..]),
            period in prop::sample::select(&["7m", "15m", "40m", "1h", "90m", "1d", "1w"][..]),
            change in prop::sample::select(&[1_772_953_200_i64, 1_793_512_800, 1_775_314_800, 1_791_041_400][..]),
            seconds in -10_000..10_000_i64,
        ) {
            let time = Time::from_micros((change + seconds) * 1_000_000).unwrap();
            let once = visit(zone, period, time);
            prop_assert!(once.time <= time);
            prop_assert_eq!(visit(zone, period, once.time), once);
        }
    }
}
