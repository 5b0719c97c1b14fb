//! The metrics that count events as they happen. [`super::scrape`] adds those that are read off the daemon's state.

use parking_lot::Mutex;
use prometheus::core::Collector;
use prometheus::{
    Counter, GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    Result,
};

use crate::daemon::records::{Reason, Skip};
use crate::engine::model::{Change, DissolveReason, MemberEventKind};
use crate::engine::monitor::Stats;
use crate::engine::window::Intake;

const SECONDS_BUCKETS: [f64; 14] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0];
const CHANGE_TYPES: [&str; 4] = ["formed", "changed", "dissolved", "merged"];
const DROP_REASONS: [&str; 6] =
    ["too_old", "duplicate", "removed_user", Skip::NotAVisit.name(), Skip::Filtered.name(), Skip::Guest.name()];

pub(crate) struct Metrics {
    pub registry: Registry,
    /// The monitor's figures, which the loop leaves here so that a scrape need not wait for it.
    pub stats: Mutex<Stats>,
    check_ins: IntCounter,
    late_check_ins: IntCounter,
    unknown_place_check_ins: IntCounter,
    dropped_check_ins: IntCounterVec,
    changes: IntCounterVec,
    member_events: IntCounterVec,
    dead_letters: IntCounterVec,
    pub check_in_warnings: IntGaugeVec,
    pub registry_unavailable: IntGauge,
    pub corrections: IntCounter,
    pub unordered_corrections: IntCounter,
    pub network_updates: IntCounter,
    pub transaction_failures: IntCounter,
    pub claims: IntCounter,
    pub snapshot_failures: IntCounter,
    requests: IntCounterVec,
    pub subscribers_dropped: IntCounter,
    pub held_by_requests_seconds: Counter,
    pub index_upkeep_seconds: Counter,
    pub blocked_seconds: GaugeVec,
    pub batch_seconds: Histogram,
    pub commit_seconds: Histogram,
    pub latency_seconds: Histogram,
}

impl Metrics {
    pub fn new() -> Result<Self> {
        let registry = Registry::new_custom(Some("regulars".to_owned()), None)?;
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let counter = |name: &str, help: &str| registered(&registry, IntCounter::new(name, help)?);
        let histogram = |name: &str, help: &str| {
            registered(&registry, Histogram::with_opts(HistogramOpts::new(name, help).buckets(SECONDS_BUCKETS.into()))?)
        };
        // Every series starts at 0, so that its first event shows as an increase.
        let counters = |name: &str, help: &str, label: &str, values: &[&str]| {
            let counters = IntCounterVec::new(Opts::new(name, help), &[label])?;
            values.iter().for_each(|value| counters.with_label_values(&[value]).reset());
            registered(&registry, counters)
        };
        let held = Counter::new("held_by_requests_seconds_total", "Time for which requests kept the stream waiting.")?;
        let upkeep = Counter::new("index_upkeep_seconds_total", "Time spent building and keeping up the index.")?;
        let warnings = Opts::new("checkin_warning", "Whether a check-in topic shows this sign of being misread.");
        let waiting = IntGauge::new("schema_registry_unavailable", "Whether check-ins wait for the schema registry.")?;
        let blocked = Opts::new("blocked_seconds", "How long a partition has held records that cannot be read.");
        Ok(Self {
            blocked_seconds: registered(&registry, GaugeVec::new(blocked, &["topic", "partition"])?)?,
            stats: Mutex::default(),
            check_ins: counter("checkins_total", "Check-ins kept as visits.")?,
            corrections: counter("corrections_total", "Sales that a later record moved or withdrew.")?,
            unordered_corrections: counter(
                "corrections_unordered_total",
                "Corrections that came through another partition than their sale.",
            )?,
            late_check_ins: counter("checkins_late_total", "Check-ins kept though dated before the clock.")?,
            unknown_place_check_ins: counter("checkins_unknown_place_total", "Check-ins kept at unknown places.")?,
            dropped_check_ins: counters("checkins_dropped_total", "Valid records not kept.", "reason", &DROP_REASONS)?,
            changes: counters("changes_total", "Changes committed by this instance.", "type", &CHANGE_TYPES)?,
            member_events: counters(
                "member_events_total",
                "Member events committed by this instance.",
                "type",
                &MemberEventKind::ALL.map(MemberEventKind::name),
            )?,
            dead_letters: counters(
                "dead_letters_total",
                "Dead letters committed by this instance.",
                "reason",
                &Reason::ALL.map(Reason::name),
            )?,
            check_in_warnings: registered(&registry, IntGaugeVec::new(warnings, &["topic", "kind"])?)?,
            registry_unavailable: registered(&registry, waiting)?,
            network_updates: counter("network_updates_total", "Network updates applied.")?,
            transaction_failures: counter("transaction_failures_total", "Transactions that had to be redone.")?,
            claims: counter("claims_total", "Times that this instance took over its share of the queries.")?,
            snapshot_failures: counter("snapshot_failures_total", "Snapshots that could not be written or used.")?,
            requests: counters("http_requests_total", "HTTP requests answered.", "code", &["200", "500"])?,
            subscribers_dropped: counter("subscribers_dropped_total", "Event streams ended for reading too slowly.")?,
            held_by_requests_seconds: registered(&registry, held)?,
            index_upkeep_seconds: registered(&registry, upkeep)?,
            batch_seconds: histogram("batch_duration_seconds", "Time to re-check the queries after a batch.")?,
            commit_seconds: histogram("commit_duration_seconds", "Time from a batch's evaluation to its commit.")?,
            latency_seconds: histogram(
                "latency_seconds",
                "Time from a batch's oldest record to its committed changes.",
            )?,
            registry,
        })
    }

    /// Counts what became of some check-ins, and the valid records among them that were not visits.
    pub fn count_intake(&self, intake: Intake, [not_visits, filtered, guests]: [u64; Skip::ALL.len()]) {
        self.check_ins.inc_by(intake.kept);
        self.late_check_ins.inc_by(intake.late);
        self.unknown_place_check_ins.inc_by(intake.unknown_place);
        let dropped = [intake.too_old, intake.duplicate, intake.removed_user, not_visits, filtered, guests];
        for (reason, count) in DROP_REASONS.into_iter().zip(dropped).filter(|(_, count)| *count > 0) {
            self.dropped_check_ins.with_label_values(&[reason]).inc_by(count);
        }
    }

    /// The valid check-in records that have been read, whether or not they were kept.
    pub fn records_read(&self) -> u64 {
        let dropped = DROP_REASONS.iter().map(|reason| self.dropped_check_ins.with_label_values(&[reason]).get());
        self.check_ins.get() + dropped.sum::<u64>()
    }

    pub fn count_change(&self, change: &Change) {
        let is_merge = change.reason == Some(DissolveReason::Merged);
        self.changes.with_label_values(&[if is_merge { "merged" } else { CHANGE_TYPES[change.kind as usize] }]).inc();
    }

    pub fn count_member_events(&self, counts: [u64; MemberEventKind::ALL.len()]) {
        for (kind, count) in MemberEventKind::ALL.into_iter().zip(counts).filter(|(_, count)| *count > 0) {
            self.member_events.with_label_values(&[kind.name()]).inc_by(count);
        }
    }

    pub fn count_dead_letter(&self, reason: Reason) {
        self.dead_letters.with_label_values(&[reason.name()]).inc();
    }

    pub fn count_request(&self, status: &str) {
        self.requests.with_label_values(&[status]).inc();
    }
}

pub(crate) fn registered<C: Collector + Clone + 'static>(registry: &Registry, collector: C) -> Result<C> {
    registry.register(Box::new(collector.clone())).map(|()| collector)
}
