//! When the window is saved.

use std::time::Duration;

use super::Worker;
use super::state::stage::Stage;
use crate::daemon::snapshot::store::SnapshotStore;
use crate::daemon::snapshot::{Snapshot, SnapshotHeader};

/// After a removal, the next snapshot is due this long after the last at most.
const AFTER_A_REMOVAL: Duration = Duration::from_secs(10);

pub struct Snapshots {
    /// None without `--state`.
    pub store: Option<Box<dyn SnapshotStore>>,
    considered_at: Duration,
    /// Whether the window has changed since the last snapshot.
    is_stale: bool,
    /// Whether the last snapshot may name a user who has been removed.
    pub has_removal: bool,
}

impl Snapshots {
    pub fn new(store: Option<Box<dyn SnapshotStore>>, now: Duration) -> Self {
        Self { store, considered_at: now, is_stale: false, has_removal: false }
    }

    pub fn note_input(&mut self) {
        self.is_stale = true;
    }

    /// Whether it is long enough since a snapshot was last written, or found not to be needed.
    pub fn is_due(&self, interval: Duration, now: Duration) -> bool {
        now - self.considered_at >= if self.has_removal { interval.min(AFTER_A_REMOVAL) } else { interval }
    }

    pub fn await_write(&mut self) {
        if let Some(store) = &mut self.store {
            store.finish();
        }
    }
}

impl Worker {
    pub(super) fn snapshot(&self) -> Snapshot {
        let header = SnapshotHeader {
            deployment: self.config.topics.communities.clone(),
            topic_ids: self.metadata.ids(),
            decoder: self.config.decoder.clone(),
            written_at: self.host.now(),
            clock: self.read.clock,
            history: self.read.history,
            complete_from: self.read.complete_from,
            inputs: self.read.inputs.clone(),
        };
        Snapshot { header, image: self.shared.monitor.read().image() }
    }

    pub(super) fn save_snapshot(&mut self) {
        self.snapshots.considered_at = self.host.uptime();
        // Until the network is read, the window may hold the visits of removed users.
        let has_read_network = self.recovery.has_joined || matches!(self.stage.current(), Stage::CatchingUp { .. });
        let is_needed = self.snapshots.is_stale || self.shared.status.read().snapshot_error.is_some();
        if !has_read_network || !is_needed || self.snapshots.store.is_none() {
            return;
        }
        let snapshot = self.snapshot();
        if let Some(store) = &mut self.snapshots.store {
            let has_started = store.save(snapshot);
            self.snapshots.is_stale = !has_started;
            self.snapshots.has_removal &= !has_started;
        }
    }
}
