//! What to branch on.

use std::cmp::Reverse;

use fixedbitset::FixedBitSet;

use super::bound::{Opening, draggers};
use super::kernel::Kernel;
use super::peel::{Peeler, State};
use super::sets::{in_both, overlap};

/// The weight of a place that would, alone, give one user all the visits that they lack.
const WHOLE_NEED: u64 = 1 << 20;

/// One side of a branch.
#[derive(Clone, Copy)]
pub enum Step {
    Remove(usize),
    Choose(usize),
    GiveUp(usize),
    /// For a place that no remaining user is too far from.
    Require(usize),
}

impl Step {
    pub fn take(self, peeler: &mut Peeler<'_>, state: &mut State) {
        match self {
            Self::Remove(user) => peeler.remove(state, user),
            Self::Choose(user) => peeler.choose(state, user),
            Self::GiveUp(place) => state.places.remove(place),
            Self::Require(place) => state.required.insert(place),
        }
    }
}

/// How much each user stands in the way of places that others need.
pub struct Blame {
    scores: Vec<u64>,
    /// The most needed place that several must leave for its average: its need, and whether opening it looks cheaper.
    crowded: Option<(u64, usize, bool)>,
    undecided: FixedBitSet,
}

impl Blame {
    /// For a peeled state that is not a community.
    pub fn of(peeler: &mut Peeler<'_>, state: &State, qualifying: &FixedBitSet) -> Self {
        let Kernel { bars, visits_of, visitors_of, far, users, places, .. } = peeler.kernel;
        let (mut needs, mut short) = (vec![0; places.len()], 0);
        for user in state.users.ones() {
            let lack = bars.user_visits.saturating_sub(peeler.visits_to(user, qualifying));
            short += usize::from(lack > 0);
            for visits in visits_of[user].iter().filter(|_| lack > 0) {
                needs[visits.other as usize] += WHOLE_NEED * lack.min(visits.count.into()) / lack + 1;
            }
        }
        let mut undecided = state.users.clone();
        undecided.difference_with(&state.chosen);
        let (mut scores, mut crowded) = (vec![0; users.len()], None::<(u64, usize, bool)>);
        for place in state.places.difference(qualifying) {
            // If nobody is short of visits, the places are needed to connect the members.
            let need = if short > 0 { needs[place] } else { WHOLE_NEED };
            if need == 0 {
                continue;
            }
            let blockers = overlap(&far[place], &state.users) as u64;
            peeler.steps += 2 + peeler.kernel.set_steps() + blockers / 2;
            if let Some(share) = need.checked_div(blockers) {
                in_both(&far[place], &state.users).for_each(|user| scores[user] += share + 1);
                continue;
            }
            let opening = Opening::of(peeler, state, &undecided, place);
            let must_go = opening.dragging.max(1) as u64;
            let share = need / (must_go + opening.carried as u64) + 1;
            draggers(peeler.kernel, &undecided, place).for_each(|(user, _)| scores[user] += share);
            peeler.steps += visitors_of[place].len() as u64;
            if !state.required.contains(place) && must_go > 1 && crowded.is_none_or(|(most, ..)| need > most) {
                crowded = Some((need, place, need >= must_go * WHOLE_NEED));
            }
        }
        Self { scores, crowded, undecided }
    }

    /// The two sides of the next branch, the likelier first.
    ///
    /// It is on the worst blocker. But where many users drag down the most needed place, which of them
    /// go is a detail: the branch is on whether to open it at all.
    pub fn branch(&self, kernel: &Kernel) -> Option<[Step; 2]> {
        // Of equals, the one with fewer friends is the lesser loss. Then byte order decides.
        let user = self.undecided.ones().min_by_key(|&user| (Reverse(self.scores[user]), kernel.ties[user].len()))?;
        Some(match self.crowded.filter(|(need, ..)| *need >= self.scores[user]) {
            Some((_, place, true)) => [Step::Require(place), Step::GiveUp(place)],
            Some((_, place, false)) => [Step::GiveUp(place), Step::Require(place)],
            None => [Step::Remove(user), Step::Choose(user)],
        })
    }
}
