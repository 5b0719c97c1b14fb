//! Compares the cluster's metadata with what the loop last knew: new partitions, and missing or recreated topics.

use anyhow::{Result, ensure};

use super::Worker;
use super::stage::Stage;
use crate::daemon::kafka::{ClusterMetadata, CompactedLog};
use crate::daemon::restore_plan;

impl Worker {
    pub(super) fn check_partition_count(&self, before: i32, metadata: &ClusterMetadata) -> Result<()> {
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
    pub(super) fn check_logs(&self, metadata: &ClusterMetadata) -> Result<()> {
        let topics = &self.config.topics;
        let ids = self.metadata.ids();
        for log in CompactedLog::ALL {
            if metadata.is_recreated(topics.log(log), &ids) {
                return Err(restore_plan::refusal(&[restore_plan::recreated(topics.log(log))]));
            }
        }
        self.check_partition_count(self.metadata.count(&topics.communities), metadata)
    }

    /// Acts on what has changed in the cluster since the last metadata.
    pub(super) fn review(&mut self, metadata: ClusterMetadata) -> Result<()> {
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
            self.metadata.absorb(metadata);
        }
        self.health.clear_problem();
        Ok(())
    }
}
