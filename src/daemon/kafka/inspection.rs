//! What `regulars check` asks of a cluster: all that would stop the daemon there, or put its guarantees at risk.

use super::admin::Admin;
use super::admin::audit::{Audit, expiring_message};
use super::client::Clients;
use super::error::BrokerError;
use super::group::Member;
use super::metadata::ClusterMetadata;
use super::topics::Topics;
use super::write::publisher::probe_transactions;
use crate::engine::model::Span;

#[derive(Default)]
pub(crate) struct Inspection {
    /// None if the cluster could not be asked.
    pub metadata: Option<ClusterMetadata>,
    pub errors: Vec<String>,
    pub warnings: Vec<String>,
}

impl Inspection {
    /// Writes no record, changes no topic, and disturbs no running instance.
    pub fn of(clients: &Clients, history: Span) -> Self {
        let mut inspection = Self::default();
        if let Err(error) = inspection.inspect(clients, history) {
            inspection.errors.push(error.to_string());
        }
        inspection
    }

    fn inspect(&mut self, clients: &Clients, history: Span) -> Result<(), BrokerError> {
        let topics = clients.topics();
        let admin = Admin::new(clients)?;
        let metadata = admin.metadata(&topics.all())?;
        self.inspect_topics(topics, &metadata);
        self.metadata = Some(metadata);

        // A coordinator that is missing shows only as a timeout, so these wait side by side.
        let (audit, probes) = std::thread::scope(|scope| {
            let transactions = scope.spawn(|| probe_transactions(clients));
            let group = scope.spawn(|| Member::new(clients)?.probe_coordinator());
            (Audit::of(&admin.settings(&topics.all()), topics, history), [transactions.join(), group.join()])
        });
        self.errors.extend(audit.expiring.iter().map(|topic| expiring_message(topic, clients)));
        self.warnings.extend(audit.warnings.into_iter().chain(audit.advice));
        for probe in probes {
            if let Err(error) = probe.unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
                self.errors.push(error.to_string());
            }
        }
        Ok(())
    }

    fn inspect_topics(&mut self, topics: &Topics, metadata: &ClusterMetadata) {
        for topic in [&topics.queries, &topics.network] {
            let count = metadata.count(topic);
            if count > 1 {
                self.errors.push(format!(
                    "the topic {topic} has {count} partitions, so its records have no order; give it exactly one"
                ));
            }
        }
        for topic in topics.sole_copies() {
            if metadata.partitions(topic).any(|(_, range)| range.low > 0) {
                self.warnings.push(format!(
                    "records of the topic {topic} have expired; `run` stops unless that loss has been accepted"
                ));
            }
        }
        // Before the first start, it is normal for topics to be missing.
        let has_run = metadata.range(&topics.progress, 0).high > 0 && metadata.count(&topics.communities) > 0;
        for topic in topics.all() {
            let is_own = !topics.check_ins.iter().any(|name| name == topic);
            // Member events may have just been turned on.
            if has_run && is_own && topic != topics.members && metadata.count(topic) == 0 {
                self.errors.push(format!(
                    "the topic {topic} is missing, though this deployment has run, so its records are lost; create it \
                     again, or restart `run`, which does"
                ));
            }
        }
    }
}
