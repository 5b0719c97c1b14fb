//! Queries with `follow` or `"user": "*"` in a fault run. Their answers depend on where batches ended, so no fresh
//! search gives them. But whether some users are a community depends on their own visits alone, so each rule can be
//! checked by a search of a window that holds only those users' visits.

use std::collections::{BTreeMap, BTreeSet};

use regulars::{Answer, CheckIn, Monitor, Options, Query, ReadOptions, Span, Threshold, Time};
use serde_json::{Value, json};

use crate::harness::{Deployment, Groups};

/// Adds to `queries.jsonl` a twin with `follow` for some of its queries, and three queries for every group.
pub fn add_queries(deployment: &Deployment) {
    let mut queries = regulars::read_queries(deployment.path("queries.jsonl")).unwrap();
    // A threshold that is a share depends on everyone's visits.
    let is_absolute = |query: &&Query| {
        matches!((query.min_user_visits, query.min_place_visits), (Threshold::Visits(_), Threshold::Visits(_)))
    };
    let mut twins: Vec<Query> = queries.iter().filter(is_absolute).step_by(3).cloned().collect();
    for twin in &mut twins {
        twin.id.push_str("-followed");
        twin.follow = true;
    }
    queries.extend(twins);
    let mut lines: Vec<Value> = queries.iter().map(|query| json!(query)).collect();
    let keywords = ["restaurant", "coffee", "bar"];
    lines.push(json!({"id": "all", "user": "*", "keywords": keywords, "min_user_visits": 3, "max_hops": 1}));
    lines.push(json!({"id": "each", "user": "*", "keywords": keywords, "each_place": true, "window": "14d"}));
    // These groups are large enough to split and merge.
    lines.push(json!({"id": "any", "user": "*", "keywords": ["*"], "min_user_visits": 6, "max_hops": 2}));
    // The file may be a read-only copy.
    std::fs::remove_file(deployment.path("queries.jsonl")).unwrap();
    deployment.write("queries.jsonl", lines.iter().map(|line| format!("{line}\n")).collect::<String>());
}

/// Whether this is the id of a query that [`add_queries`] added, or of one of its groups.
pub fn is_followed(id: &str) -> bool {
    id.ends_with("-followed") || ["all", "any", "each"].contains(&id.split('~').next().unwrap())
}

type Users<'a> = BTreeSet<&'a str>;

/// Searches among chosen users.
pub struct Judge<'a> {
    monitor: Monitor,
    /// Each search has a stretch of the monitor's time to itself, which ends here.
    clock: Time,
    history: Span,
    queries: Vec<Query>,
    visits: BTreeMap<&'a str, Vec<&'a CheckIn<'a>>>,
}

impl<'a> Judge<'a> {
    pub fn new(deployment: &Deployment, check_ins: &'a [CheckIn<'a>]) -> Self {
        let queries = regulars::read_queries(deployment.path("queries.jsonl")).unwrap();
        let history = "1d".parse().unwrap();
        let mut options = Options::default();
        options.history = history;
        options.plan = regulars::Plan::Grow;
        let network = regulars::load_network(deployment.path("data"), &ReadOptions::default()).unwrap();
        let mut visits: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        for check_in in check_ins {
            visits.entry(&check_in.user).or_default().push(check_in);
        }
        Self { monitor: Monitor::new(network, options), clock: check_ins[0].time, history, queries, visits }
    }

    fn query(&self, id: &str) -> Query {
        self.queries.iter().find(|query| query.id == id.split('~').next().unwrap()).unwrap().clone()
    }

    /// The answers that a query has at some time, if only these users' visits count.
    fn among(&mut self, users: &Users<'_>, query: &Query, at: Time) -> Vec<Answer> {
        self.clock = self.clock.plus(self.history);
        let visits = users.iter().flat_map(|&user| &self.visits[user]);
        let in_window = visits.filter(|visit| at.minus(query.window) < visit.time && visit.time <= at);
        self.monitor.ingest(in_window.map(|visit| CheckIn::new(&*visit.user, &*visit.place, self.clock)));
        self.monitor.advance(self.clock);
        let mut query = query.clone();
        query.window = self.history;
        self.monitor.search_all(&query).unwrap()
    }

    /// Checks that a change leads to a community, and keeps as many members as any community among them has.
    pub fn check_change(&mut self, change: &Value, before: &[Users<'_>; 2], after: &[Users<'_>; 2], at: Time) {
        let mut query = self.query(change["query"].as_str().unwrap());
        if query.each_place {
            query.each_place = false;
            query.places = Vec::from_iter((&before[1] | &after[1]).into_iter().map(str::to_owned));
        }
        let kept = (&before[0] & &after[0]).len();
        if kept < before[0].len() && change["reason"] != "merged" {
            let could_keep = self.among(&before[0], &query, at).remove(0);
            assert!(kept >= could_keep.users.len(), "members left who still qualify: {change}\n{could_keep:?}");
        }
        if !after[0].is_empty() {
            if let Some(seed) = change["seed"].as_str() {
                query.user = seed.to_owned();
            }
            let found = self.among(&after[0], &query, at).remove(0);
            assert!(
                after[0].iter().eq(&found.users) && after[1].iter().eq(&found.places),
                "false: {change}\n{found:?}"
            );
        }
    }

    /// Checks what is published once the instances have settled: groups are disjoint, and no community is missing.
    pub fn check_settled(&mut self, published: &Groups, at: Time) {
        let everyone: Users<'a> = self.visits.keys().copied().collect();
        for query in self.queries.clone().iter().filter(|query| query.follow) {
            let is_empty = self.among(&everyone, query, at)[0].users.is_empty();
            assert_eq!(published.contains_key(&query.id), !is_empty, "{} at {at}", query.id);
        }
        let groups_of = |prefix| published.iter().filter(move |(id, _)| id.starts_with(prefix));
        for (query, prefix) in [("all", "all~"), ("any", "any~")] {
            let mut free = everyone.clone();
            for (id, [users, _]) in groups_of(prefix) {
                assert!(users.iter().all(|user| free.remove(user.as_str())), "{id} overlaps another group at {at}");
            }
            let missed = self.among(&free, &self.query(query), at).remove(0);
            assert!(missed.users.is_empty(), "a group is missing at {at}: {missed:?}");
        }

        let mut taken = BTreeSet::new();
        for (id, [users, places]) in groups_of("each~") {
            assert!(users.iter().all(|user| taken.insert((user, places))), "{id} overlaps another group at {at}");
        }
    }
}
