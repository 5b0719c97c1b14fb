//! Compares the cluster's metadata with what the loop last knew: new partitions, and missing or recreated topics.

use anyhow::{Result, bail, ensure};

use crate::daemon::kafka::{ClusterMetadata, CompactedLog, Ends};
use crate::daemon::worker::Worker;
use crate::daemon::worker::recovery::restore_plan;
use crate::daemon::worker::state::stage::Stage;

impl Worker {
    pub fn check_partition_count(&self, before: i32, metadata: &ClusterMetadata) -> Result<()> {
        let topic = &self.config.topics.communities;
        let now = metadata.count(topic);
        ensure!(
            before == now,
            "the topic {topic} had {before} partitions and now has {now}, which would part queries from their \
             communities; copy it into a topic with {before}, or start a new deployment"
        );
        Ok(())
    }

    /// Stops if a log has been recreated, or the communities have been given more partitions.
    pub fn check_logs(&self, metadata: &ClusterMetadata) -> Result<()> {
        let topics = &self.config.topics;
        let ids = self.metadata.ids();
        if CompactedLog::ALL.iter().all(|&log| metadata.is_recreated(topics.log(log), &ids)) {
            bail!(
                "the brokers are now another cluster, or every topic was deleted and made again; if this is a \
                 failover, follow \"Failing over\" in docs/operating.md, which ends in one start with --accept-data-loss"
            );
        }
        for log in CompactedLog::ALL {
            if metadata.is_recreated(topics.log(log), &ids) {
                return Err(restore_plan::log_refusal(&[restore_plan::recreated(topics.log(log))]));
            }
        }
        self.check_partition_count(self.metadata.count(&topics.communities), metadata)
    }

    /// Why the daemon stops when a log's reader has run out of range.
    pub fn explain_lost_log(&mut self, log: CompactedLog, partition: i32, offset: i64) -> anyhow::Error {
        // The loss is certain, and fresh metadata only helps to name it.
        let metadata = self.broker.metadata(Ends::High).unwrap_or_else(|_| self.metadata.clone());
        let topic = self.config.topics.log(log);
        let low = metadata.range(topic, partition).low;
        let loss = if metadata.count(topic) == 0 || metadata.is_recreated(topic, &self.metadata.ids()) {
            restore_plan::recreated(topic)
        } else if low > offset {
            restore_plan::gone(topic, partition, offset..low)
        } else {
            restore_plan::shrunk(topic, partition)
        };
        restore_plan::log_refusal(&[loss])
    }

    /// This instance read those records before they expired, so it can go on. Its next start cannot.
    fn note_expired_records(&mut self) {
        let expired =
            restore_plan::expired_log_records(&self.config.topics, &self.metadata, &self.read.accepted_log_starts);
        self.health.note_expired_records(expired);
    }

    /// Acts on what has changed in the cluster since the last metadata.
    pub fn review(&mut self, metadata: ClusterMetadata) -> Result<()> {
        let topics = &self.config.topics;
        if let Some(topic) = topics.read().into_iter().find(|topic| metadata.count(topic) == 0) {
            // A broker that has just started may not know every topic yet, so it must be missing twice.
            let was_missing = self.health.missing_topic.as_deref() == Some(topic);
            let may_come_back = self.config.accept_data_loss && topics.check_ins.iter().any(|name| name == topic);
            if was_missing && !may_come_back {
                return Err(restore_plan::refusal(&[restore_plan::recreated(topic)]));
            }
            self.health.missing_topic = Some(topic.to_owned());
            self.health.note_problem(format!("the topic {topic} is missing"), self.host.uptime());
            return Ok(());
        }
        self.health.missing_topic = None;
        self.check_logs(&metadata)?;
        let ids = self.metadata.ids();
        if self.stage.is_restoring() {
            // The restore fetches metadata of its own, and compares it with the ids that the window was read under.
        } else if topics.check_ins.iter().any(|topic| metadata.is_recreated(topic, &ids)) {
            self.stage.enter(Stage::Connecting, "a check-in topic was recreated");
        } else {
            if self.read.inputs.add_new_partitions(&topics.check_ins, &metadata) {
                tracing::info!("found new check-in partitions, and reading them from their start");
                self.broker.read_check_ins(&self.read.inputs.offsets(|cursor| cursor.read));
            }
            self.read.note_ends(&metadata, topics);
            self.metadata.absorb(metadata);
            self.note_expired_records();
        }
        self.health.clear_problem();
        Ok(())
    }
}
