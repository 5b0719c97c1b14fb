//! One turn at bringing a query up to date, with all that it needs, so that it can be taken on any thread.

use super::every_group::GroupsJob;
use super::seeded::SeededJob;
use super::watch::Watched;
use crate::engine::model::Time;
use crate::engine::network::UserIx;
use crate::engine::search::{RefreshOutcome, Rules, Searches, StepBudget, World};

pub enum Job {
    Seeded(SeededJob),
    EveryGroup(GroupsJob),
}

pub struct Evaluation {
    pub job: Job,
    pub searches: Searches,
    /// The steps that this turn may take.
    pub allowance: u64,
    /// The clock of the world that it reads.
    pub at: Time,
}

/// What an evaluation came to.
pub struct Outcome {
    pub refresh: RefreshOutcome,
    /// The users to watch from now on, if they may differ.
    pub watched: Option<Watched>,
    pub steps: u64,
}

impl Evaluation {
    pub fn run(&mut self, world: World<'_>, shortlist: impl FnOnce(&Rules) -> Option<Vec<UserIx>>) -> Outcome {
        let allowance = &mut StepBudget::new(self.allowance);
        let (refresh, watched) = match &mut self.job {
            Job::Seeded(job) => job.run(world, &mut self.searches, allowance, shortlist),
            Job::EveryGroup(job) => (job.run(world, &mut self.searches, allowance), None),
        };
        Outcome { refresh, watched, steps: self.allowance - allowance.left }
    }
}
