//! What the loop asks of its machine: the time, and threads for background evaluations. The simulation has its own.

use std::time::{Duration, Instant};

use super::background::BackgroundThreads;
use super::clock::wall_clock;
use crate::engine::model::Time;
use crate::engine::monitor::{BackgroundEvaluation, EvaluationResult};

pub trait Host {
    /// The wall clock.
    fn now(&self) -> Time;
    /// The time since the start, which never goes back.
    fn uptime(&self) -> Duration;
    /// Starts an evaluation on another thread. When it ends, the loop gets an `Event::Woken`.
    fn start_evaluation(&mut self, evaluation: BackgroundEvaluation);
    /// The result of an evaluation that has ended, or an error if one has panicked.
    fn finished_evaluation(&mut self) -> anyhow::Result<Option<EvaluationResult>>;
}

/// The real clocks and threads.
pub struct SystemHost {
    started: Instant,
    threads: BackgroundThreads,
}

impl SystemHost {
    pub fn new(threads: BackgroundThreads) -> Self {
        Self { started: Instant::now(), threads }
    }
}

impl Host for SystemHost {
    fn now(&self) -> Time {
        wall_clock()
    }

    fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    fn start_evaluation(&mut self, evaluation: BackgroundEvaluation) {
        self.threads.submit(evaluation);
    }

    fn finished_evaluation(&mut self) -> anyhow::Result<Option<EvaluationResult>> {
        self.threads.take_result()
    }
}
