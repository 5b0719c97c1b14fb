//! The stages from a cold start, or from a new assignment, to publishing.
//!
//! A stage either finishes, or fails having changed nothing that matters, so any of them can be tried again.

mod restore;
pub mod restore_plan;

use std::collections::BTreeMap;

use anyhow::anyhow;

use self::restore_plan::Committed;
use super::Worker;
use super::state::causes::Causes;
use super::state::epoch::OwnershipEpoch;
use super::state::read_state::WatchingSince;
use super::state::stage::Stage;
use super::state::watermarks::{Checkpoint, Watermarks};
use crate::daemon::kafka::{BrokerError, Claim, ClusterMetadata, CompactedLog, Ends, Limits};
use crate::daemon::records::{Offsets, Progress};
use crate::engine::model::{FieldError, Query};

/// What recovery carries from one stage to a later one.
#[derive(Default)]
pub struct Recovery {
    /// Whether this instance has caught up once, and joined the group.
    pub has_joined: bool,
    has_claim_failed: bool,
    /// A check-in partition whose reader ran out of range. The metadata may not show that loss.
    pub suspected_loss: Option<(String, i32)>,
    /// At the start, the latest record of each community. Those that it replaces are never parsed.
    pub unparsed_communities: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// The furthest that any published answer had come when the window was restored.
    pub furthest_published: Checkpoint,
}

/// Why a stage did not finish.
pub enum StageError {
    /// The loop backs off and tries the stage again.
    Retriable(String),
    /// The daemon stops.
    Fatal(anyhow::Error),
}

impl From<BrokerError> for StageError {
    fn from(error: BrokerError) -> Self {
        match error {
            BrokerError::Retriable(problem) => Self::Retriable(problem),
            BrokerError::Fatal(_) => Self::Fatal(error.into()),
        }
    }
}

impl From<anyhow::Error> for StageError {
    fn from(error: anyhow::Error) -> Self {
        Self::Fatal(error)
    }
}

impl Worker {
    /// Goes on to the next stage if this one is done, and says whether it was.
    pub fn advance_stage(&mut self) -> Result<bool, StageError> {
        let applied = self.read.inputs.offsets(|cursor| cursor.applied);
        let logs = &self.read.logs;
        let was_restoring = self.stage.is_restoring();
        let next = match self.stage.current() {
            Stage::Connecting => self.connect()?,
            Stage::ReadingOutput { ends, metadata } if logs.reach(ends) => self.restore(metadata.clone())?,
            Stage::ReadingLogs { ends } if logs.reach(ends) => self.register_queries()?,
            Stage::CatchingUp { ends, committed } if applied.reach(&committed.offsets) && self.has_read_to(ends) => {
                self.advance_clock(committed.clock);
                self.join()?
            }
            Stage::AwaitingAssignment if self.assignment.is_some() => self.claim()?,
            Stage::ReadingBack { ends, limits } if logs.reach(ends) => self.read_back(*limits)?,
            Stage::Resuming { committed, limits } if applied.reach(&committed.offsets) => {
                let limits = *limits;
                self.advance_clock(committed.clock);
                self.begin_epoch(limits)?
            }
            _ => return Ok(false),
        };
        // After a claim, only a commit shows that whatever failed is over.
        if !matches!(next, Stage::ReadingBack { .. } | Stage::Resuming { .. } | Stage::Publishing(_)) {
            self.health.clear_failure();
        }
        // On the way, it may have found that a topic was recreated. The restore then goes before all else.
        if was_restoring || !self.stage.is_restoring() {
            self.stage.enter(next, "the stage is done");
        }
        Ok(true)
    }

    /// A cursor's own end is lower than the metadata's while a producer's transaction is open.
    pub fn has_read_to(&self, ends: &Offsets) -> bool {
        let mut cursors = self.read.inputs.iter();
        cursors.all(|(topic, partition, cursor)| cursor.applied >= cursor.end.min(ends.get(topic, partition)))
    }

    fn connect(&mut self) -> Result<Stage, StageError> {
        let is_starting = self.metadata.0.is_empty();
        if is_starting {
            self.broker.prepare(self.read.history)?;
        }
        // Nothing is fenced yet, so a transaction that a crash left open may stay open. The claim reads the rest.
        let metadata = self.fetch_metadata(Ends::Stable)?;
        let topics = &self.config.topics;
        for (setting, topic) in [("topics.queries", &topics.queries), ("topics.network", &topics.network)] {
            let count = metadata.count(topic);
            if count != 1 {
                let problem =
                    format!("{topic} has {count} partitions, so its records have no order; give it exactly one");
                return Err(StageError::Fatal(FieldError::new(setting, problem).into()));
            }
        }
        if is_starting {
            self.broker.follow(&[CompactedLog::Communities, CompactedLog::Progress], &metadata);
            self.metadata = metadata.clone();
        }
        self.check_logs(&metadata)?;
        let ends = metadata.ends([topics.communities.as_str(), &topics.progress]);
        Ok(Stage::ReadingOutput { ends, metadata })
    }

    /// Metadata in which no topic is missing.
    pub fn fetch_metadata(&mut self, ends: Ends) -> Result<ClusterMetadata, StageError> {
        let metadata = self.broker.metadata(ends)?;
        if let Some(topic) = self.config.topics.read().into_iter().find(|topic| metadata.count(topic) == 0) {
            return Err(StageError::Retriable(format!("the topic {topic} is missing")));
        }
        self.health.clear_problem();
        Ok(metadata)
    }

    pub fn parse_progress(&self, metadata: &ClusterMetadata) -> anyhow::Result<BTreeMap<i32, Progress>> {
        let topics = &self.config.topics;
        let mut records = BTreeMap::new();
        for (&partition, value) in &self.read.progress {
            let record = Progress::decode(value)
                .map_err(|problem| anyhow!("cannot read a record of the topic {}: {problem}", topics.progress))?;
            // A new, empty topic may have any number of partitions. A copy on another cluster may not.
            let is_copy = metadata.is_recreated(&topics.progress, &record.topic_ids);
            if is_copy || !metadata.is_recreated(&topics.communities, &record.topic_ids) {
                self.check_partition_count(record.partitions, metadata)?;
            }
            records.insert(partition, record);
        }
        Ok(records)
    }

    pub fn reading_logs(&self) -> Stage {
        let topics = &self.config.topics;
        Stage::ReadingLogs { ends: self.metadata.ends([topics.queries.as_str(), &topics.network]) }
    }

    /// Writes those of the starting queries that the topic does not hold as they are.
    fn register_queries(&mut self) -> Result<Stage, StageError> {
        let differs = |query: &&Query| self.shared.queries.get(&query.id).is_none_or(|known| **query != **known);
        let new: Vec<&Query> = self.config.queries.iter().filter(differs).collect();
        if !new.is_empty() {
            for query in new.iter().filter(|query| self.shared.queries.contains_key(&query.id)) {
                tracing::warn!(
                    query = query.id,
                    "--queries replaces the registered query of this id, which differs; if that was edited over HTTP, \
                     the edit is undone, so make it in the file, or take the query out of the file"
                );
            }
            tracing::debug!("registering {} queries", new.len());
            self.broker.register(&new)?;
            // They count only once they are read back, as any other query does.
            let metadata = self.fetch_metadata(Ends::High)?;
            self.review(metadata)?;
            self.config.queries.clear();
            return Ok(self.reading_logs());
        }
        self.config.queries.clear();
        // A backfill reads the check-ins as it publishes.
        let check_ins = self.config.topics.check_ins.iter().filter(|_| self.read.backfill.is_none());
        let ends = self.metadata.ends(check_ins.map(String::as_str));
        let mut committed = self.recovery.furthest_published.clone();
        // A topic that has left the settings is not waited for.
        committed.offsets.0.retain(|topic, _| self.read.inputs.0.contains_key(topic));
        Ok(Stage::CatchingUp { ends, committed })
    }

    /// Joining only after catching up means that the other instances keep their queries meanwhile.
    fn join(&mut self) -> Result<Stage, StageError> {
        if !self.recovery.has_joined {
            self.broker.join()?;
            self.recovery.has_joined = true;
            self.health.note_rebalance(false, self.host.uptime());
        }
        Ok(Stage::AwaitingAssignment)
    }

    fn claim(&mut self) -> Result<Stage, StageError> {
        let Some(assignment) = self.assignment.as_ref().filter(|assignment| !assignment.partitions.is_empty()) else {
            self.catalog.touch_all(&self.shared);
            self.catalog.sync(&mut self.shared.monitor.write(), &self.shared, |_| false);
            self.read.backfill = None;
            self.note_pending(self.parse_progress(&self.metadata)?);
            tracing::info!("standing by: the other instances hold every partition");
            return Ok(Stage::StandingBy);
        };
        // It stays set if this claim fails.
        let claim =
            if std::mem::replace(&mut self.recovery.has_claim_failed, true) { Claim::Retry } else { Claim::First };
        let limits = self.broker.claim(assignment, claim)?;
        self.recovery.has_claim_failed = false;
        tracing::debug!("fenced the last owners of partitions {:?}", assignment.partitions);
        // Taken after the fence, so these ends cover all that the last owner wrote and all that it had read.
        let metadata = self.fetch_metadata(Ends::High)?;
        self.review(metadata)?;
        let ends = self.metadata.ends(CompactedLog::ALL.map(|log| self.config.topics.log(log)));
        Ok(Stage::ReadingBack { ends, limits })
    }

    fn read_back(&mut self, limits: Limits) -> Result<Stage, StageError> {
        let progress = self.parse_progress(&self.metadata)?;
        if !self.config.history_is_set && progress.values().any(|record| record.history > self.read.history) {
            tracing::info!("another instance has lengthened the history, so the window is restored again");
            return Ok(Stage::Connecting);
        }
        if let Err(missed) = self.check_for_missed_tombstones(&progress) {
            // If a later owner has published since the claim, the two topics may have been read to different points.
            let metadata = self.fetch_metadata(Ends::High)?;
            let topics = &self.config.topics;
            if !self.read.logs.reach(&metadata.ends([topics.communities.as_str(), &topics.progress])) {
                return Err(StageError::Retriable("another instance has published since the claim".to_owned()));
            }
            return Err(missed.into());
        }
        let mut owned = Vec::new();
        for (&partition, record) in &progress {
            if self.owns(partition) {
                tracing::debug!(partition, last_owner = record.instance, clock = ?record.clock, "read back progress");
                owned.push(record);
            }
        }
        self.carry_on_backfill(&owned);
        let committed = Committed::of(&owned, &self.metadata);
        if self.owns(0) {
            self.dead_letters.read_back(self.metadata.clamp(&committed.dead_letters));
        }
        let committed = Checkpoint { clock: committed.clock, offsets: self.metadata.clamp(&committed.offsets) };
        Ok(Stage::Resuming { committed, limits })
    }

    fn note_pending(&self, progress: BTreeMap<i32, Progress>) {
        let mut pending = self.shared.pending.lock();
        pending.has_clock = self.read.clock.is_some();
        progress.into_iter().for_each(|(partition, record)| pending.note_progress(partition, record));
    }

    fn begin_epoch(&mut self, limits: Limits) -> Result<Stage, StageError> {
        let progress = self.parse_progress(&self.metadata)?;
        let causes =
            Causes::after(&progress, &self.owned_partitions(), &self.config.topics, &self.metadata, &self.shared);
        let recorded = WatchingSince::of(progress.values());
        if recorded != WatchingSince::NotYet {
            self.read.watching_since = recorded;
        }
        self.note_pending(progress.clone());
        let watermarks = Watermarks::after(progress, &self.metadata);
        self.sweep.has_removals = true;
        if self.owns(0) {
            self.reread_dropped_dead_letters();
        }
        let partitions = self.owned_partitions();
        tracing::info!("publishing for partitions {partitions:?} of {}", self.config.topics.communities);
        self.shared.metrics.claims.inc();
        // They may be older than what another owner has published since.
        self.shared.monitor.write().discard_background_answers();
        self.catalog.touch_all(&self.shared);
        self.note_input(None);
        if let Some(batch) = &mut self.batch {
            // What was read while catching up says nothing of latency.
            batch.sent = None;
        }
        let epoch = OwnershipEpoch::new(partitions, limits, watermarks, self.group_counts(), causes);
        Ok(Stage::Publishing(Box::new(epoch)))
    }

    /// Goes back for the bad check-ins that this instance did not keep, and that no owner has written.
    fn reread_dropped_dead_letters(&mut self) {
        let written = &self.dead_letters.written;
        let first_unwritten = |topic: &str, at| written.get(topic, at).max(self.metadata.range(topic, at).low);
        if self.dead_letters.unseen.iter().all(|(topic, at, unseen)| first_unwritten(topic, at) >= unseen) {
            return;
        }
        for (topic, partition, cursor) in self.read.inputs.iter_mut() {
            cursor.read = cursor.applied.min(first_unwritten(topic, partition));
        }
        let from = self.read.inputs.offsets(|cursor| cursor.read);
        tracing::debug!(from = ?from.0, "reading check-ins again for their dead letters");
        self.broker.read_check_ins(&from);
        self.dead_letters.drop_check_ins(&self.config.topics, from);
    }
}
