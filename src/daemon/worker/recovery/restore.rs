//! Puts the window in place, from a snapshot or empty, and starts reading after it. `restore_plan` decides which.

use super::StageError;
use super::restore_plan::{self, Committed, RestorePlan, RestorePlanner};
use crate::daemon::kafka::{ClusterMetadata, CompactedLog, Ends};
use crate::daemon::records::Offsets;
use crate::daemon::snapshot::Snapshot;
use crate::daemon::worker::Worker;
use crate::daemon::worker::state::read_state::WatchingSince;
use crate::daemon::worker::state::stage::Stage;
use crate::daemon::worker::state::watermarks::Checkpoint;
use crate::engine::model::{Span, Time};
use crate::engine::window::Image;

impl Worker {
    /// Brings the window to a point from which reading can go on. `earlier` is from before the progress was read.
    pub(super) fn restore(&mut self, earlier: ClusterMetadata) -> Result<Stage, StageError> {
        for (key, value) in std::mem::take(&mut self.recovery.unparsed_communities) {
            self.note_community(&key, value.as_deref());
        }
        // Progress must be no older than where the partitions begin, and no newer than where they end.
        // Otherwise another instance's advance would look like a loss.
        let metadata = self.fetch_metadata(Ends::High)?.beginning_as(&earlier);
        self.check_logs(&metadata)?;
        let is_starting = !self.read.has_window();
        let progress = self.parse_progress(&metadata)?;
        let committed = Committed::of(&Vec::from_iter(progress.values()), &metadata);

        let topics = self.config.topics.clone();
        let history = self.history_given(&committed);
        let published_at = self.latest_community_time();
        let planner =
            RestorePlanner { topics: &topics, metadata: &metadata, committed: &committed, history, published_at };
        // These come before the snapshot is looked at, so that a start on the wrong cluster does not set it aside.
        if planner.is_on_another_cluster() && !self.config.accept_data_loss {
            return Err(restore_plan::another_cluster_refusal().into());
        }
        // A running instance has read the logs already, and its readers report what they miss.
        if is_starting {
            self.refuse_unless_accepted(&planner.log_losses(), restore_plan::log_refusal)?;
            self.accept_log_starts(&metadata);
        }
        let (snapshot, why_unusable) = match self.usable_snapshot(&planner) {
            Ok(snapshot) => (snapshot, None),
            Err(why) => (None, Some(why)),
        };
        let mut plan = planner.plan(snapshot.as_ref().map(|snapshot| &snapshot.header));
        self.add_suspected_loss(&mut plan);
        if let Some(why) = why_unusable
            && !plan.losses.is_empty()
        {
            plan.losses.push(format!("this instance's snapshot is of no use, because {why}"));
        }
        self.refuse_unless_accepted(&plan.losses, restore_plan::refusal)?;

        let mut image = Image::default();
        if plan.from_snapshot
            && let Some(snapshot) = snapshot
        {
            if is_starting {
                tracing::info!("restoring the window from the snapshot of {}", snapshot.header.written_at);
                self.shared.status.write().snapshot_at = Some(snapshot.header.written_at);
            }
            image = snapshot.image;
        }
        if is_starting {
            let is_first_start = progress.is_empty() && self.shared.communities.is_empty() && image.clock.is_none();
            self.plan_backfill(is_first_start, &progress, &metadata);
            self.read.watching_since = match WatchingSince::of(progress.values()) {
                WatchingSince::NotYet if !self.shared.communities.is_empty() => WatchingSince::Unknown,
                known => known,
            };
        }
        self.install_window(image, plan, history);

        self.dead_letters.read_back(committed.dead_letters);
        self.recovery.furthest_published = self.checkpoint_within(committed.clock, &committed.offsets, &metadata);
        self.health.settled = self.checkpoint_within(committed.settled_clock, &committed.settled_offsets, &metadata);
        if is_starting {
            // Only now is the history known, by which queries are admitted.
            self.broker.follow(&[CompactedLog::Queries, CompactedLog::Network], &metadata);
            self.broker.start_auditing(history);
        }
        self.read.note_ends(&metadata, &topics);
        self.metadata = metadata;
        Ok(self.reading_logs())
    }

    /// Unless it is set, the history never gets shorter than the deployment has had it.
    fn history_given(&self, committed: &Committed) -> Span {
        match committed.history {
            Some(remembered) if !self.config.history_is_set => remembered.max(self.read.history),
            _ => self.read.history,
        }
    }

    fn latest_community_time(&self) -> Option<Time> {
        let with_members = self.shared.communities.iter().filter(|entry| !entry.community.answer.users.is_empty());
        with_members.map(|entry| entry.community.answer.at).max()
    }

    /// Notes where the logs begin, so that later starts do not ask about the same loss again.
    fn accept_log_starts(&mut self, metadata: &ClusterMetadata) {
        for topic in self.config.topics.sole_copies() {
            for (partition, range) in metadata.partitions(topic).filter(|(_, range)| range.low > 0) {
                self.read.accepted_log_starts.raise(topic, partition, range.low);
            }
        }
    }

    /// The stored snapshot at the start, and this instance's own window while it runs. Or why that cannot be used.
    fn usable_snapshot(&mut self, planner: &RestorePlanner) -> Result<Option<Snapshot>, String> {
        let is_running = self.read.has_window();
        let snapshot = match is_running {
            true => Some(self.snapshot()),
            false => self.snapshots.store.as_mut().and_then(|store| store.load()),
        };
        let Some(snapshot) = snapshot else { return Ok(None) };
        let Some(why) = planner.why_foreign(&snapshot.header, &self.config.decoder) else { return Ok(Some(snapshot)) };
        if !is_running && let Some(store) = &mut self.snapshots.store {
            store.set_aside(&why);
        }
        Err(why)
    }

    /// A reader ran out of range, yet the plan is to read on from the same place. So the partition was cut short, and
    /// has grown again.
    fn add_suspected_loss(&mut self, plan: &mut RestorePlan) {
        if let Some((topic, partition)) = self.recovery.suspected_loss.take()
            && plan.losses.is_empty()
            && plan.inputs.offsets(|cursor| cursor.read) == self.read.inputs.offsets(|cursor| cursor.read)
        {
            plan.losses.push(restore_plan::shrunk(&topic, partition));
        }
    }

    fn refuse_unless_accepted(&self, losses: &[String], refusal: fn(&[String]) -> anyhow::Error) -> anyhow::Result<()> {
        if losses.is_empty() {
            return Ok(());
        }
        if !self.config.accept_data_loss {
            return Err(refusal(losses));
        }
        tracing::warn!("going on, as accept_data_loss allows, though {}", losses.join("; "));
        Ok(())
    }

    fn install_window(&mut self, image: Image, plan: RestorePlan, history: Span) {
        self.read.history = history;
        self.read.clock = image.clock;
        self.read.complete_from = plan.complete_from;
        self.read.inputs = plan.inputs;
        let mut monitor = self.shared.monitor.write();
        monitor.set_history(history);
        monitor.restore(image);
        drop(monitor);
        self.catalog.readmit(&self.shared);
        self.note_input(None);

        let from = self.read.inputs.offsets(|cursor| cursor.read);
        tracing::debug!(from_snapshot = plan.from_snapshot, %history, from = ?from.0, "reading check-ins");
        self.broker.read_check_ins(&from);
        self.dead_letters.drop_check_ins(&self.config.topics, from);
    }

    /// A committed checkpoint, moved to lie within what the cluster holds and the window needs.
    fn checkpoint_within(&self, clock: Option<Time>, offsets: &Offsets, metadata: &ClusterMetadata) -> Checkpoint {
        let mut offsets = metadata.clamp(offsets);
        offsets.extend(self.read.inputs.offsets(|cursor| cursor.start).iter());
        Checkpoint { clock: self.health.settled.clock.max(clock), offsets }
    }
}
