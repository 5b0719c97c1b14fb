//! Which of the committed communities are at risk.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::SharedState;
use crate::engine::analysis::members::{Risk, Subject, read_each};
use crate::engine::model::{Query, Time};
use crate::engine::monitor::Monitor;

/// What one look at every community found.
#[derive(Default)]
pub(crate) struct RiskReport {
    /// The clock at that look. `None` before the first.
    pub at: Option<Time>,
    /// By the id of the query or the group.
    pub at_risk: BTreeMap<String, Risk>,
}

impl SharedState {
    /// Looks at every community, whichever instance owns it. That reads the whole window, so give it a frozen monitor.
    pub fn assess_risks(&self, monitor: &Monitor) {
        let queries = self.queries.iter().filter(|query| monitor.validate(query).is_ok());
        let queries: HashMap<String, Arc<Query>> = queries.map(|it| (it.key().clone(), it.value().clone())).collect();
        let published: Vec<_> = self.communities.iter().map(|it| it.value().clone()).collect();
        let answers = published.iter().map(|it| &it.community.answer).filter(|answer| !answer.users.is_empty());
        let mut subjects: Vec<Subject<'_>> =
            answers.filter_map(|answer| Some(Subject { query: queries.get(answer.query_id())?, answer })).collect();
        subjects.sort_unstable_by_key(|subject| &subject.query.id);

        let risks = read_each(monitor, &subjects, |view| Some((view.risk()?, view.answer.query.clone())));
        let at_risk = risks.into_iter().flatten().map(|(risk, id)| (id, risk)).collect();
        *self.risks.lock() = Arc::new(RiskReport { at: monitor.clock(), at_risk });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::records::Published;
    use crate::engine::testing::{Scene, hour};
    use crate::{CheckIn, Community, Plan};

    /// The monitor has no query and keeps no counts, like that of an instance that owns none.
    #[test]
    fn groups_at_risk_are_found_on_any_instance_and_counted_past_the_cap_on_series() {
        let scene = Scene::new("a-b c-d e-f", &[("cafe", 0.0, "tea")]);
        let mut monitor = scene.monitor(Plan::Grow, &[("a", "cafe", 1), ("b", "cafe", 1), ("c", "cafe", 1)]);
        monitor.ingest(["d", "e", "f"].map(|user| CheckIn::new(user, "cafe", hour(100 - 29 * 24))));
        let query = Query { k: 2, ..Query::new("all", "*", ["tea"]) };
        let shared = SharedState::for_tests();
        for answer in monitor.search_all(&query).unwrap() {
            let published = Published::new(Community::new(answer, 1), None);
            shared.publish(Arc::new(published), None);
        }
        shared.queries.insert("all".into(), Arc::new(query));

        shared.assess_risks(&monitor.frozen());
        let report = shared.risks.lock().clone();
        let at_risk = report.at_risk.iter().map(|(id, risk)| format!("{id}: {}", risk.members_at_risk.join(" ")));
        assert_eq!(Vec::from_iter(at_risk), ["all~2: d", "all~3: e f"]);
        let metrics = shared.render_metrics(3).unwrap();
        let series = metrics.lines().filter_map(|line| line.strip_prefix("regulars_query_"));
        assert_eq!(
            Vec::from_iter(series.filter(|line| line.contains("at_risk"))),
            [r#"at_risk{query="all~1"} 0"#, r#"at_risk{query="all~2"} 1"#, r#"groups_at_risk{query="all"} 2"#]
        );
    }
}
