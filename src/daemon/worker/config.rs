//! What the loop is told at the start.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::daemon::kafka::Topics;
use crate::daemon::records::ChangeFormat;
use crate::daemon::settings::ClockSource;
use crate::engine::model::{Cause, Query, Span};
use crate::engine::monitor::Pacing;

#[derive(Clone)]
pub struct WorkerConfig {
    pub topics: Topics,
    /// The history, unless the deployment remembers a longer one and `history_is_set` is false.
    pub history: Span,
    pub history_is_set: bool,
    pub clock: ClockSource,
    /// The step in which a first start goes through the past.
    pub backfill: Option<Span>,
    pub max_transaction_wait: Duration,
    pub accept_data_loss: bool,
    /// The cause of the changes that a backfill makes.
    pub backfill_cause: Cause,
    pub max_queries: usize,
    /// The most bytes of bad records that are held until their dead letters are committed.
    pub max_dead_letter_bytes: usize,
    pub pacing: Pacing,
    pub changes_format: ChangeFormat,
    pub keep_ended_groups: Duration,
    pub snapshot_interval: Duration,
    /// These replace the topic's queries of the same ids.
    pub queries: Vec<Query>,
    pub instance: String,
    /// The signature of the decoder.
    pub decoder: String,
    /// What instances must share to give the same answers.
    pub setup: BTreeMap<String, String>,
}
