//! The metrics that are read off the daemon's state at each scrape, and so cost the loop nothing in between.

use std::time::Duration;

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{Result, TextEncoder};

use super::groups::GroupTotals;
use super::{SharedState, Status};
use crate::engine::index::PruningRule;
use crate::engine::model::{DissolveReason, Time, group_id};
use crate::engine::monitor::Stats;

type Reading<T> = (&'static str, &'static str, fn(&T) -> f64);

/// A name that ends in `_total` is a counter, and any other a gauge.
const OF_STATUS: [Reading<Status>; 12] = [
    ("ready", "1 when caught up, and publishing or standing by.", |s| f64::from(s.ready)),
    ("lag_records", "Records not yet reflected in committed changes.", |s| s.lag as f64),
    ("unread_records", "Check-in records not read yet.", |s| s.unread as f64),
    ("queries", "Registered queries, on all instances.", |s| s.queries as f64),
    ("owned_queries", "Queries that this instance evaluates.", |s| s.owned_queries as f64),
    ("suspended_queries", "Queries whose latest record is invalid.", |s| s.suspended.len() as f64),
    ("failing_queries", "Queries whose answers cannot be published.", |s| s.failing.len() as f64),
    ("unproven_queries", "Queries whose groups are not proven maximal and complete.", |s| s.unproven.len() as f64),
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

const OF_QUERY: [Reading<Figures>; 6] = [
    ("query_users", "Members of a query's community.", |q| q.users as f64),
    ("query_places", "Places of a query's community.", |q| q.places as f64),
    ("query_dissolved", "1 while a community is dissolved, unless by a merge, an edit or a backfill.", |q| {
        q.dissolved.into()
    }),
    ("query_joins_total", "Members who joined a query's community.", |q| q.joins as f64),
    ("query_leaves_total", "Members who left a query's community.", |q| q.leaves as f64),
    ("query_other_leaves_total", "Members lost to an edit or a backfill, which the leaves omit.", |q| {
        q.other_leaves as f64
    }),
];

const OF_GROUPS: [Reading<GroupTotals>; 6] = [
    ("query_groups", "Groups of a query with no seed.", |q| q.groups as f64),
    ("query_group_members", "Members of a query's groups, added up.", |q| q.members as f64),
    ("query_groups_formed_total", "Groups that formed, other than by a split.", |q| q.formed as f64),
    ("query_groups_split_total", "Groups that formed by splitting from another.", |q| q.split as f64),
    ("query_groups_ended_total", "Groups that dissolved, other than by a merge or a deletion.", |q| q.ended as f64),
    ("query_groups_merged_total", "Groups that merged into another.", |q| q.merged as f64),
];

/// A group that has ended keeps its series for this long at most, so that an alert can tell of it and then stop.
const ENDED_GROUP_SERIES: Duration = Duration::from_secs(600);

#[derive(Default)]
struct Figures {
    users: usize,
    places: usize,
    dissolved: bool,
    joins: u64,
    leaves: u64,
    other_leaves: u64,
}

impl SharedState {
    /// Every metric, in Prometheus's text format. The first `most_queries` queries by id have series of their own,
    /// and so have groups, the oldest first, in the room that is left.
    pub fn render_metrics(&self, most_queries: usize) -> Result<String> {
        let (status, stats) = (self.status.read().clone(), self.metrics.stats.lock().clone());
        let mut scrape = Scrape(self.metrics.registry.gather());
        scrape.labelled("build_info", "Always 1.", "version", [(status.version, 1.0)]);
        OF_STATUS.iter().for_each(|(name, help, read)| scrape.plain(name, help, Some(read(&status))));
        OF_MONITOR.iter().for_each(|(name, help, read)| scrape.plain(name, help, Some(read(&stats))));
        scrape.times(&status);
        let behind = status.behind.iter().map(|it| (it.query.as_str(), it.seconds));
        scrape.labelled("query_behind_seconds", "How late an answer is, for the ten latest.", "query", behind);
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
        let with_series = ids.len().min(most);
        ids.truncate(most);
        let (unseeded, mut communities): (Vec<_>, Vec<_>) = ids.into_iter().partition(|id| self.has_groups(id));
        let totals: Vec<_> = unseeded.iter().map(|id| (id.as_str(), self.groups.totals(id))).collect();
        for (name, help, read) in OF_GROUPS {
            scrape.labelled(name, help, "query", totals.iter().map(|(id, totals)| (*id, read(totals))));
        }

        let other_leaves = unseeded.iter().map(|id| (id.as_str(), self.activity.turnover(id).other_leaves as f64));
        let help = "Members whom a query's groups lost to an edit or a backfill.";
        scrape.labelled("query_group_other_leaves_total", help, "query", other_leaves);

        let mut groups = Vec::new();
        for query in &unseeded {
            let numbers = [self.groups.standing(query), self.groups.ended_within(query, ENDED_GROUP_SERIES)];
            groups.extend(numbers.into_iter().flatten().map(|number| (number, query)));
        }
        groups.sort_unstable();
        let room = most - with_series;
        let omitted = groups.len().saturating_sub(room) as f64;
        scrape.plain("groups_without_metrics", "Groups past metrics_max_queries.", Some(omitted));
        communities.extend(groups.into_iter().take(room).map(|(number, query)| group_id(query, number)));
        // A record that was refused for having a group's id is listed as suspended under that id.
        communities.sort_unstable();
        communities.dedup();
        let figures: Vec<_> = communities.iter().map(|id| (id.as_str(), self.figures(id))).collect();
        for (name, help, read) in OF_QUERY {
            scrape.labelled(name, help, "query", figures.iter().map(|(id, figures)| (*id, read(figures))));
        }
        self.add_risks(scrape, &unseeded, &communities);
    }

    fn add_risks(&self, scrape: &mut Scrape, unseeded: &[String], communities: &[String]) {
        let report = self.risks.lock().clone();
        if report.at.is_none() {
            return;
        }
        let has_members = |id: &str| self.communities.get(id).is_some_and(|it| !it.community.answer.users.is_empty());
        let is_at_risk = |id: &str| report.at_risk.contains_key(id) && has_members(id);
        let of_each = communities.iter().map(|id| (id.as_str(), f64::from(is_at_risk(id))));
        scrape.labelled("query_at_risk", "1 while a community is at risk.", "query", of_each);
        let of_groups = unseeded.iter().map(|query| {
            let groups = self.groups.standing(query).into_iter();
            (query.as_str(), groups.filter(|&number| is_at_risk(&group_id(query, number))).count() as f64)
        });
        scrape.labelled("query_groups_at_risk", "Groups of a query that are at risk.", "query", of_groups);
    }

    fn has_groups(&self, query: &str) -> bool {
        let is_every_group = self.queries.get(query).map(|query| query.is_every_group());
        is_every_group.unwrap_or_else(|| self.groups.totals(query).groups > 0)
    }

    fn figures(&self, query: &str) -> Figures {
        let Some(published) = self.communities.get(query).map(|it| it.clone()) else { return Figures::default() };
        let (answer, turnover) = (&published.community.answer, self.activity.turnover(query));
        Figures {
            users: answer.users.len(),
            places: answer.places.len(),
            dissolved: published.cause.is_stream()
                && matches!(published.reason, Some(DissolveReason::NoCommunity | DissolveReason::Budget)),
            joins: turnover.joins,
            leaves: turnover.leaves,
            other_leaves: turnover.other_leaves,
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
