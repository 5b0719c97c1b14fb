//! The metrics that are read off the daemon's state at each scrape, and so cost the loop nothing in between.

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{Result, TextEncoder};

use super::{SharedState, Status};
use crate::engine::index::PruningRule;
use crate::engine::model::{DissolveReason, Time};
use crate::engine::monitor::Stats;

type Reading<T> = (&'static str, &'static str, fn(&T) -> f64);

/// A name that ends in `_total` is a counter, and any other a gauge.
const OF_STATUS: [Reading<Status>; 11] = [
    ("ready", "1 when caught up, and publishing or standing by.", |s| f64::from(s.ready)),
    ("lag_records", "Records not yet reflected in committed changes.", |s| s.lag as f64),
    ("unread_records", "Check-in records not read yet.", |s| s.unread as f64),
    ("queries", "Registered queries, on all instances.", |s| s.queries as f64),
    ("owned_queries", "Queries that this instance evaluates.", |s| s.owned_queries as f64),
    ("suspended_queries", "Queries whose latest record is invalid.", |s| s.suspended.len() as f64),
    ("failing_queries", "Queries whose answers cannot be published.", |s| s.failing.len() as f64),
    ("owned_partitions", "Partitions of the communities topic held.", |s| s.partitions.len() as f64),
    ("visits", "Visits kept in memory.", |s| s.visits as f64),
    ("expiring_topics", "Compacted topics whose records are expiring.", |s| s.expiring_topics.len() as f64),
    ("disagreements", "Ways in which other instances are set up differently.", |s| s.disagreements.len() as f64),
];

const OF_MONITOR: [Reading<Stats>; 17] = [
    ("answers_not_optimal", "This instance's answers that are not proven largest.", |s| s.not_optimal as f64),
    ("rechecks_total", "Times that a query was re-checked.", |s| s.wakes as f64),
    ("searches_total", "Re-checks that had to search again.", |s| s.searches as f64),
    ("errands_total", "Re-checks that were too long for their batch, and ran in the background.", |s| {
        s.background_evaluations as f64
    }),
    ("queries_behind", "Queries whose re-checks are waiting or running in the background.", |s| s.behind as f64),
    ("user_ids", "User ids in memory.", |s| s.user_ids as f64),
    ("place_ids", "Place ids in memory.", |s| s.place_ids as f64),
    ("index_users", "Users in the index.", |s| s.index.users as f64),
    ("index_pending_users", "Users whose entries in the index await upkeep.", |s| s.index.pending_users as f64),
    ("index_nodes", "Nodes of the index.", |s| s.index.nodes as f64),
    ("index_height", "Levels of the index.", |s| s.index.height as f64),
    ("index_bytes", "Memory that the index takes.", |s| s.index.bytes as f64),
    ("index_builds_total", "Times that the index was built.", |s| s.index.totals.builds as f64),
    ("index_user_updates_total", "Entries that upkeep has refreshed.", |s| s.index.totals.users_updated as f64),
    ("index_user_migrations_total", "Users moved to another leaf.", |s| s.index.totals.user_migrations as f64),
    ("index_node_migrations_total", "Nodes moved to another parent.", |s| s.index.totals.node_migrations as f64),
    ("index_scans_total", "Searches that took their candidates from the index.", |s| s.index.totals.scans as f64),
];

const OF_QUERY: [Reading<Figures>; 5] = [
    ("query_users", "Members of a query's community.", |q| q.users as f64),
    ("query_places", "Places of a query's community.", |q| q.places as f64),
    ("query_dissolved", "1 while a community is dissolved, unless by its query's deletion.", |q| q.dissolved.into()),
    ("query_joins_total", "Members who joined a query's community.", |q| q.joins as f64),
    ("query_leaves_total", "Members who left a query's community.", |q| q.leaves as f64),
];

#[derive(Default)]
struct Figures {
    users: usize,
    places: usize,
    dissolved: bool,
    joins: u64,
    leaves: u64,
}

impl SharedState {
    /// Every metric, in Prometheus's text format. The first `most_queries` queries by id have series of their own.
    pub fn render_metrics(&self, most_queries: usize) -> Result<String> {
        let (status, stats) = (self.status.read().clone(), self.metrics.stats.lock().clone());
        let mut scrape = Scrape(self.metrics.registry.gather());
        scrape.labelled("build_info", "Always 1.", "version", [(status.version, 1.0)]);
        OF_STATUS.iter().for_each(|(name, help, read)| scrape.plain(name, help, Some(read(&status))));
        OF_MONITOR.iter().for_each(|(name, help, read)| scrape.plain(name, help, Some(read(&stats))));
        scrape.times(&status);
        let totals = &stats.index.totals;
        for (what, counts) in [("users", totals.users_pruned), ("nodes", totals.nodes_pruned)] {
            let (name, help) = (format!("index_{what}_pruned_total"), format!("The {what} that scans ruled out."));
            scrape.labelled(
                &name,
                &help,
                "rule",
                PruningRule::ALL.iter().zip(counts).map(|(it, n)| (it.field(), n as f64)),
            );
        }
        // An instance that is still starting would report communities as they were, or as empty.
        if self.is_caught_up() {
            self.add_queries(&mut scrape, status, most_queries);
        }
        scrape.0.retain(|family| !family.get_metric().is_empty());
        TextEncoder::new().encode_to_string(&scrape.0)
    }

    fn add_queries(&self, scrape: &mut Scrape, status: Status, most: usize) {
        let mut ids: Vec<_> =
            self.queries.iter().map(|it| it.key().clone()).chain(status.suspended.into_keys()).collect();
        ids.sort_unstable();
        ids.dedup();
        let omitted = ids.len().saturating_sub(most) as f64;
        scrape.plain("queries_without_metrics", "Queries past metrics_max_queries.", Some(omitted));
        let figures: Vec<_> = ids.iter().take(most).map(|id| (id.as_str(), self.figures(id))).collect();
        for (name, help, read) in OF_QUERY {
            scrape.labelled(name, help, "query", figures.iter().map(|(id, figures)| (*id, read(figures))));
        }
    }

    fn figures(&self, query: &str) -> Figures {
        let Some(published) = self.communities.get(query).map(|it| it.clone()) else { return Figures::default() };
        let (answer, turnover) = (&published.community.answer, self.activity.turnover(query));
        Figures {
            users: answer.users.len(),
            places: answer.places.len(),
            dissolved: published.reason.is_some_and(|reason| reason != DissolveReason::QueryDeleted),
            joins: turnover.joins,
            leaves: turnover.leaves,
        }
    }
}

struct Scrape(Vec<MetricFamily>);

impl Scrape {
    /// A time that is not known yet has no series, since 0 would read as 1970.
    fn times(&mut self, status: &Status) {
        let now = jiff::Timestamp::now().as_microsecond();
        let since_epoch = |time: Time| time.as_micros() as f64 / 1e6;
        let ago = |time: Time| (now - time.as_micros()).max(0) as f64 / 1e6;
        let (clock, snapshot) = (status.clock, status.snapshot_at);
        self.plain("clock_timestamp_seconds", "The time up to which changes are committed.", clock.map(since_epoch));
        self.plain("clock_delay_seconds", "How far that time is behind the wall clock.", clock.map(ago));
        self.plain("snapshot_timestamp_seconds", "When the snapshot was written.", snapshot.map(since_epoch));
        self.plain("snapshot_age_seconds", "How long ago the snapshot was written.", snapshot.map(ago));
    }

    fn plain(&mut self, name: &str, help: &str, value: Option<f64>) {
        self.add(name, help, value.map(|value| (Vec::new(), value)));
    }

    fn labelled<'a>(&mut self, name: &str, help: &str, label: &str, values: impl IntoIterator<Item = (&'a str, f64)>) {
        let series = values.into_iter().map(|(text, value)| {
            let mut pair = LabelPair::default();
            pair.set_name(label.to_owned());
            pair.set_value(text.to_owned());
            (vec![pair], value)
        });
        self.add(name, help, series);
    }

    fn add(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (Vec<LabelPair>, f64)>) {
        let is_counter = name.ends_with("_total");
        let metrics = series.into_iter().map(|(labels, value)| {
            let (mut metric, mut counter, mut gauge) =
                (Metric::from_label(labels), Counter::default(), Gauge::default());
            // The encoder reads the one that the family's type names.
            counter.set_value(value);
            gauge.set_value(value);
            metric.set_counter(counter);
            metric.set_gauge(gauge);
            metric
        });
        let mut family = MetricFamily::default();
        family.set_name(format!("regulars_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(if is_counter { MetricType::COUNTER } else { MetricType::GAUGE });
        family.set_metric(metrics.collect());
        self.0.push(family);
    }
}
