//! Prometheus metrics. The loop counts events as they happen; gauges are filled from the status at each scrape.

use prometheus::core::Collector;
use prometheus::{
    Gauge, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, Opts, Registry, Result, TextEncoder,
};

use super::Status;
use crate::model::{ChangeKind, Time};
use crate::records::Reason;
use crate::window::Intake;

const SECONDS_BUCKETS: [f64; 14] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0];
const CHANGE_TYPES: [&str; 3] = ["formed", "changed", "dissolved"];
const DROP_REASONS: [&str; 4] = ["too_old", "duplicate", "removed_user", "not_a_visit"];

type Reading = fn(&Status) -> f64;

/// The gauges that mirror the status.
const GAUGES: [(&str, &str, Reading); 11] = [
    ("ready", "1 when caught up, and publishing or standing by.", |s| f64::from(s.ready)),
    ("lag_records", "Records not yet reflected in committed changes.", |s| s.lag as f64),
    ("clock_timestamp_seconds", "The time up to which changes are committed.", |s| seconds(s.clock)),
    ("queries", "Registered queries, on all instances.", |s| s.queries as f64),
    ("owned_queries", "Queries that this instance evaluates.", |s| s.owned_queries as f64),
    ("suspended_queries", "Queries whose latest record is invalid.", |s| s.suspended.len() as f64),
    ("failing_queries", "Queries whose answers cannot be published.", |s| s.failing.len() as f64),
    ("owned_partitions", "Partitions of the communities topic held.", |s| s.partitions.len() as f64),
    ("visits", "Visits kept in memory.", |s| s.visits as f64),
    ("disagreements", "Ways in which other instances are set up differently.", |s| s.disagreements.len() as f64),
    ("snapshot_timestamp_seconds", "When the snapshot was written, or 0.", |s| seconds(s.snapshot_at)),
];

fn seconds(time: Option<Time>) -> f64 {
    time.map_or(0.0, |time| time.as_micros() as f64 / 1e6)
}

pub(crate) struct Metrics {
    pub registry: Registry,
    gauges: Vec<(Gauge, Reading)>,
    check_ins: IntCounter,
    late_check_ins: IntCounter,
    unknown_place_check_ins: IntCounter,
    dropped_check_ins: IntCounterVec,
    changes: IntCounterVec,
    dead_letters: IntCounterVec,
    pub network_updates: IntCounter,
    pub transaction_failures: IntCounter,
    pub claims: IntCounter,
    pub snapshot_failures: IntCounter,
    pub answers_not_optimal: IntGauge,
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
        let gauge = |&(name, help, reading)| Ok((registered(&registry, Gauge::new(name, help)?)?, reading));
        let not_optimal = IntGauge::new("answers_not_optimal", "This instance's answers that are not proven largest.")?;
        Ok(Self {
            gauges: GAUGES.iter().map(gauge).collect::<Result<_>>()?,
            check_ins: counter("checkins_total", "Check-ins kept as visits.")?,
            late_check_ins: counter("checkins_late_total", "Check-ins kept though dated before the clock.")?,
            unknown_place_check_ins: counter("checkins_unknown_place_total", "Check-ins kept at unknown places.")?,
            dropped_check_ins: counters("checkins_dropped_total", "Valid records not kept.", "reason", &DROP_REASONS)?,
            changes: counters("changes_total", "Changes committed by this instance.", "type", &CHANGE_TYPES)?,
            dead_letters: counters(
                "dead_letters_total",
                "Dead letters committed by this instance.",
                "reason",
                &Reason::ALL.map(Reason::name),
            )?,
            network_updates: counter("network_updates_total", "Network updates applied.")?,
            transaction_failures: counter("transaction_failures_total", "Transactions that had to be redone.")?,
            claims: counter("claims_total", "Times that this instance took over its share of the queries.")?,
            snapshot_failures: counter("snapshot_failures_total", "Snapshots that could not be written or used.")?,
            answers_not_optimal: registered(&registry, not_optimal)?,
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
    pub fn count_intake(&self, intake: Intake, not_visits: u64) {
        self.check_ins.inc_by(intake.kept);
        self.late_check_ins.inc_by(intake.late);
        self.unknown_place_check_ins.inc_by(intake.unknown_place);
        let dropped = [intake.too_old, intake.duplicate, intake.removed_user, not_visits];
        for (reason, count) in DROP_REASONS.into_iter().zip(dropped).filter(|(_, count)| *count > 0) {
            self.dropped_check_ins.with_label_values(&[reason]).inc_by(count);
        }
    }

    /// The valid check-in records that have been read, whether or not they were kept.
    pub fn records_read(&self) -> u64 {
        let dropped = DROP_REASONS.iter().map(|reason| self.dropped_check_ins.with_label_values(&[reason]).get());
        self.check_ins.get() + dropped.sum::<u64>()
    }

    pub fn count_change(&self, kind: ChangeKind) {
        self.changes.with_label_values(&[CHANGE_TYPES[kind as usize]]).inc();
    }

    pub fn count_dead_letter(&self, reason: Reason) {
        self.dead_letters.with_label_values(&[reason.name()]).inc();
    }

    /// Every metric, in Prometheus's text format.
    pub fn render(&self, status: &Status) -> Result<String> {
        self.gauges.iter().for_each(|(gauge, reading)| gauge.set(reading(status)));
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}

fn registered<C: Collector + Clone + 'static>(registry: &Registry, collector: C) -> Result<C> {
    registry.register(Box::new(collector.clone())).map(|()| collector)
}
