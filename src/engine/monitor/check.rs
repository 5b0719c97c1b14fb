//! One turn at bringing a query up to date, with all that it needs, so that it can be taken on any thread.

use super::memory::{Lease, Room};
use super::watch::{Topics, Watched};
use crate::engine::model::Time;
use crate::engine::network::UserIx;
use crate::engine::search::{News, Progress, Rules, Standing, Work, World};

pub struct Check {
    /// `None` if the seed has no friends.
    pub rules: Option<Rules>,
    pub standing: Box<Standing>,
    pub room: Room,
    /// For the standing's memory. `None` if it was not kept.
    pub lease: Option<Lease>,
    pub news: News,
    pub budget: u64,
    /// The steps that this turn may take.
    pub allowance: u64,
    /// The clock of the world that it reads.
    pub at: Time,
}

/// What a check came to.
pub struct Outcome {
    pub progress: Progress,
    /// The users to watch from now on, if they may differ.
    pub watched: Option<Watched>,
}

impl Check {
    pub fn run(&mut self, world: World<'_>, shortlist: impl FnOnce(&Rules) -> Option<Vec<UserIx>>) -> Outcome {
        let Self { rules, standing, room, lease, news, .. } = self;
        let Some(rules) = rules else {
            (**standing, *news, *lease) = (Standing::default(), News::default(), room.lease(0));
            let progress = Progress { finished: true, ..Progress::default() };
            return Outcome { progress, watched: Some(Watched::default()) };
        };
        let work = &mut Work { left: self.allowance };
        let progress = standing.refresh(news, rules, world, self.budget, work, || shortlist(rules));
        drop(lease.take());
        *lease = room.lease(standing.bytes());
        if lease.is_none() {
            standing.shed();
            return Outcome { progress, watched: Some(Watched::default()) };
        }
        let watched = progress.regrown.then(|| {
            let mut directly: Vec<_> = standing.examined().chain([rules.seed]).collect();
            let mut through_friends = standing.circle().to_vec();
            directly.sort_unstable();
            through_friends.sort_unstable();
            Watched { topics: Topics::of(rules), directly, through_friends }
        });
        Outcome { progress, watched }
    }
}
