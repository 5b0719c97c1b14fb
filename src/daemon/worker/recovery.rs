//! The stages from a cold start, or from a new share, to publishing.
//!
//! A stage either finishes, or fails having changed nothing that matters, so any of them can be tried again.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, ensure};

use super::publish::OwnershipEpoch;
use super::watermarks::Watermarks;
use super::{Stage, Worker};
use crate::daemon::kafka::{Broker, BrokerError, ClusterMetadata, CompactedLog, Ends, Limits};
use crate::daemon::records::{Offsets, Progress};
use crate::daemon::restore_plan::{self, Committed, RestorePlanner};
use crate::daemon::snapshot::Snapshot;
use crate::daemon::snapshot_store::SnapshotStore;
use crate::engine::model::{FieldError, Query, Time};

impl<B: Broker, S: SnapshotStore> Worker<B, S> {
    /// Goes on to the next stage if this one is done, and says whether it was.
    pub(super) fn advance_stage(&mut self) -> Result<bool> {
        let applied = self.inputs.offsets(|cursor| cursor.applied);
        self.stage = match &self.stage {
            Stage::Connecting => self.connect()?,
            Stage::ReadingOutput { ends, metadata } if self.logs_read.reach(ends) => self.restore(metadata.clone())?,
            Stage::ReadingLogs { ends } if self.logs_read.reach(ends) => self.register_queries()?,
            // A cursor's own end is lower than the survey's while a producer's transaction is open.
            Stage::CatchingUp { ends, committed, floor }
                if applied.reach(committed)
                    && self.inputs.iter().all(|(topic, at, c)| c.applied >= c.end.min(ends.get(topic, at))) =>
            {
                self.advance_clock(*floor);
                // Joining only now means that the other instances keep their queries while this one catches up.
                if !self.joined {
                    self.broker.join()?;
                    self.joined = true;
                }
                Stage::AwaitingAssignment
            }
            Stage::AwaitingAssignment if self.assignment.is_some() => self.claim()?,
            Stage::ReadingBack { ends, limits } if self.logs_read.reach(ends) => self.read_back(*limits)?,
            &Stage::Resuming { ref committed, floor, limits } if applied.reach(committed) => {
                self.advance_clock(floor);
                self.begin_epoch(limits)?
            }
            _ => return Ok(false),
        };
        Ok(true)
    }

    fn connect(&mut self) -> Result<Stage> {
        let starting = self.metadata.0.is_empty();
        if starting {
            self.broker.prepare(self.history)?;
        }
        // Nothing is fenced yet, so a transaction that a crash left open may stay open. The claim reads the rest.
        let metadata = self.fetch_metadata(Ends::Stable)?;
        let topics = &self.config.topics;
        for (setting, topic) in [("topics.queries", &topics.queries), ("topics.network", &topics.network)] {
            let count = metadata.count(topic);
            let problem = format!("{topic} has {count} partitions, so its records have no order; give it exactly one");
            ensure!(count == 1, FieldError::new(setting, problem));
        }
        if starting {
            self.broker.follow(&[CompactedLog::Communities, CompactedLog::Progress], &metadata);
            self.metadata = metadata.clone();
        }
        self.check_logs(&metadata)?;
        Ok(Stage::ReadingOutput { ends: metadata.ends([topics.communities.as_str(), &topics.progress]), metadata })
    }

    /// A survey in which no topic is missing.
    fn fetch_metadata(&mut self, ends: Ends) -> Result<ClusterMetadata> {
        let metadata = self.broker.metadata(ends)?;
        if let Some(topic) = self.config.topics.read().into_iter().find(|topic| metadata.count(topic) == 0) {
            return Err(BrokerError::Retriable(format!("the topic {topic} is missing")).into());
        }
        self.clear_problem();
        Ok(metadata)
    }

    fn read_progress(&self, metadata: &ClusterMetadata) -> Result<BTreeMap<i32, Progress>> {
        let topics = &self.config.topics;
        let read = |(&partition, value): (&i32, &Vec<u8>)| {
            let record = Progress::decode(value)
                .map_err(|problem| anyhow!("cannot read a record of the topic {}: {problem}", topics.progress))?;
            if !metadata.is_recreated(&topics.communities, &record.topic_ids) {
                self.check_partition_count(record.partitions, metadata)?;
            }
            Ok((partition, record))
        };
        self.progress.iter().map(read).collect()
    }

    pub(super) fn check_partition_count(&self, before: i32, metadata: &ClusterMetadata) -> Result<()> {
        let (topic, now) = (&self.config.topics.communities, metadata.count(&self.config.topics.communities));
        ensure!(
            before == now,
            "the topic {topic} had {before} partitions and now has {now}, which would part queries from their \
             communities; copy it into a topic with {before}, or start a new deployment"
        );
        Ok(())
    }

    /// Brings the window to a point from which reading can go on. While running, its own window is the snapshot.
    fn restore(&mut self, earlier: ClusterMetadata) -> Result<Stage> {
        std::mem::take(&mut self.unparsed).iter().for_each(|(key, value)| self.note_community(key, value));
        // Progress must be no older than where the partitions begin, and no newer than where they end.
        // Otherwise another instance's advance would look like a loss.
        let metadata = self.fetch_metadata(Ends::High)?.beginning_as(&earlier);
        self.check_logs(&metadata)?;
        let starting = self.inputs.0.is_empty();
        let committed = Committed::of(self.read_progress(&metadata)?.values(), &metadata);
        let snapshot = if starting { self.store.as_mut().and_then(SnapshotStore::load) } else { Some(self.snapshot()) };
        let remembered = committed.history.filter(|_| !self.config.history_is_set);
        let standing = self.shared.communities.iter().filter(|entry| !entry.community.answer.users.is_empty());
        let planner = RestorePlanner {
            topics: &self.config.topics,
            metadata: &metadata,
            committed: &committed,
            history: remembered.map_or(self.history, |remembered| remembered.max(self.history)),
            published_at: standing.map(|entry| entry.community.answer.at).max(),
        };
        let snapshot = snapshot.filter(|snapshot| {
            let why = planner.why_foreign(&snapshot.header, &self.config.decoder);
            if let Some((store, why)) = self.store.as_mut().filter(|_| starting).zip(why.as_ref()) {
                store.set_aside(why);
            }
            why.is_none()
        });
        let (mut plan, history) = (planner.plan(snapshot.as_ref().map(|s| &s.header)), planner.history);
        if let Some((topic, partition)) = self.suspected_loss.take()
            && plan.losses.is_empty()
            && plan.inputs.offsets(|cursor| cursor.read) == self.inputs.offsets(|cursor| cursor.read)
        {
            plan.losses.push(restore_plan::shrunk(&topic, partition));
        }
        if !plan.losses.is_empty() {
            ensure!(self.config.accept_data_loss, restore_plan::refusal(&plan.losses));
            tracing::warn!("going on, as accept_data_loss allows, though {}", plan.losses.join("; "));
        }

        let Snapshot { header, image } = match snapshot.filter(|_| plan.from_snapshot) {
            Some(snapshot) => snapshot,
            None => Snapshot { image: Default::default(), ..self.snapshot() },
        };
        if starting && plan.from_snapshot {
            tracing::info!("restoring the window from the snapshot of {}", header.written_at);
            self.shared.status.write().snapshot_at = Some(header.written_at);
        }
        (self.history, self.clock, self.complete_from) = (history, image.clock, plan.complete_from);
        let mut monitor = self.shared.monitor.write();
        monitor.set_history(history);
        monitor.restore(image);
        drop(monitor);
        self.catalog.readmit(&self.shared);
        self.touch(None);

        self.inputs = plan.inputs;
        let from = self.inputs.offsets(|cursor| cursor.read);
        self.broker.read_check_ins(&from);
        self.dead_letters.drop_check_ins(&self.config.topics, from.clone());
        self.dead_letters.read_back(committed.dead_letters);
        let point = |clock: Option<Time>, offsets: &Offsets| {
            let mut offsets = held_by(offsets, &metadata);
            offsets.extend(self.inputs.offsets(|cursor| cursor.start).iter());
            (self.settled.0.max(clock), offsets)
        };
        (self.to_reach, self.settled) =
            (point(committed.clock, &committed.offsets), point(committed.settled.0, &committed.settled.1));
        if starting {
            self.broker.follow(&[CompactedLog::Queries, CompactedLog::Network], &metadata);
            self.broker.advise(history);
        }
        self.metadata = metadata;
        Ok(self.reading_logs())
    }

    fn reading_logs(&self) -> Stage {
        let topics = &self.config.topics;
        Stage::ReadingLogs { ends: self.metadata.ends([topics.queries.as_str(), &topics.network]) }
    }

    /// Writes those of the starting queries that the topic does not hold as they are.
    fn register_queries(&mut self) -> Result<Stage> {
        let differs = |query: &&Query| self.shared.queries.get(&query.id).is_none_or(|known| **query != **known);
        let new: Vec<&Query> = self.config.queries.iter().filter(differs).collect();
        if !new.is_empty() {
            self.broker.register(&new)?;
            let metadata = self.fetch_metadata(Ends::High)?;
            self.review(metadata)?;
            self.config.queries.clear();
            return Ok(if self.is_restoring() { Stage::Connecting } else { self.reading_logs() });
        }
        self.config.queries.clear();
        let ends = self.metadata.ends(self.config.topics.check_ins.iter().map(String::as_str));
        let committed = self.to_reach.1.iter().filter(|(topic, ..)| self.inputs.0.contains_key(*topic)).collect();
        Ok(Stage::CatchingUp { ends, committed, floor: self.to_reach.0 })
    }

    fn claim(&mut self) -> Result<Stage> {
        let Some(assignment) = self.assignment.as_ref().filter(|assignment| !assignment.partitions.is_empty()) else {
            self.catalog.touch_all(&self.shared);
            self.catalog.sync(&mut self.shared.monitor.write(), &self.shared, |_| false);
            tracing::info!("standing by: the other instances hold every partition");
            return Ok(Stage::StandingBy);
        };
        let limits = self.broker.claim(assignment)?;
        // Taken after the fence, so these ends cover all that the last owner wrote and all that it had read.
        let metadata = self.fetch_metadata(Ends::High)?;
        self.review(metadata)?;
        if self.is_restoring() {
            return Ok(Stage::Connecting);
        }
        Ok(Stage::ReadingBack {
            ends: self.metadata.ends(CompactedLog::ALL.map(|log| self.config.topics.log(log))),
            limits,
        })
    }

    fn read_back(&mut self, limits: Limits) -> Result<Stage> {
        let progress = self.read_progress(&self.metadata)?;
        if !self.config.history_is_set && progress.values().any(|record| record.history > self.history) {
            tracing::info!("another instance has lengthened the history, so the window is restored again");
            return Ok(Stage::Connecting);
        }
        let owned = progress.iter().filter(|(partition, _)| self.owns(**partition)).map(|(_, record)| record);
        let committed = Committed::of(owned, &self.metadata);
        if self.owns(0) {
            self.dead_letters.read_back(held_by(&committed.dead_letters, &self.metadata));
        }
        Ok(Stage::Resuming { committed: held_by(&committed.offsets, &self.metadata), floor: committed.clock, limits })
    }

    fn begin_epoch(&mut self, limits: Limits) -> Result<Stage> {
        let watermarks = Watermarks::after(self.read_progress(&self.metadata)?, &self.metadata);
        let partitions = self.assignment.as_ref().map(|assignment| assignment.partitions.clone()).unwrap_or_default();
        let unwritten =
            |topic: &str, at| self.dead_letters.written.get(topic, at).max(self.metadata.range(topic, at).low);
        if self.owns(0) && self.dead_letters.unseen.iter().any(|(topic, at, unseen)| unwritten(topic, at) < unseen) {
            for (topic, partition, cursor) in self.inputs.iter_mut() {
                cursor.read = cursor.applied.min(unwritten(topic, partition));
            }
            let from = self.inputs.offsets(|cursor| cursor.read);
            self.broker.read_check_ins(&from);
            self.dead_letters.drop_check_ins(&self.config.topics, from);
        }
        tracing::info!("publishing for partitions {partitions:?} of {}", self.config.topics.communities);
        self.shared.metrics.claims.inc();
        self.shared.monitor.write().discard_background_answers();
        self.catalog.touch_all(&self.shared);
        self.touch(None);
        // What was read while catching up says nothing of latency.
        self.batch.iter_mut().for_each(|batch| batch.sent = None);
        Ok(Stage::Publishing(Box::new(OwnershipEpoch::new(partitions, limits, watermarks))))
    }
}

/// Offsets, less what the cluster no longer holds. They differ only where a loss has been accepted.
fn held_by(offsets: &Offsets, metadata: &ClusterMetadata) -> Offsets {
    offsets.iter().map(|(topic, at, offset)| (topic, at, offset.min(metadata.range(topic, at).high))).collect()
}
