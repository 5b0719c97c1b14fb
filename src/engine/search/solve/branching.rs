//! What to branch on.

use std::cmp::Reverse;

use fixedbitset::FixedBitSet;

use super::opening::{Opening, below_average};
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::{Peeler, Subproblem};
use crate::engine::search::sets::{in_both, overlap};

/// The need for a place that would, alone, give one user all the visits that they lack.
const WHOLE_NEED: u64 = 1 << 20;
/// Keeping previous members comes first, so their needs are settled first.
const PREVIOUS_MEMBERS_NEED: u64 = 4 * WHOLE_NEED;

/// One side of a branch.
#[derive(Clone, Copy)]
pub enum Decision {
    RemoveUser(usize),
    ChooseUser(usize),
    GiveUpPlace(usize),
    /// For a place that no remaining user is too far from.
    RequirePlace(usize),
}

impl Decision {
    pub fn apply(self, peeler: &mut Peeler<'_>, sub: &mut Subproblem) {
        match self {
            Self::RemoveUser(user) => peeler.remove(sub, user),
            Self::ChooseUser(user) => peeler.choose(sub, user),
            Self::GiveUpPlace(place) => sub.places.remove(place),
            Self::RequirePlace(place) => sub.required.insert(place),
        }
    }
}

/// A place that several users must leave before it meets its average.
struct CrowdedPlace {
    place: usize,
    need: u64,
    /// Whether opening it looks cheaper than giving it up.
    worth_opening: bool,
}

/// The two sides of the next branch, the likelier first, for some users of a peeled subproblem who are not a community.
/// `qualifying` are the places that qualify for them, and the branch is on one of `among`, who are undecided.
///
/// It is on the user who most stands in the way of places that others need. But where many users lower the average of
/// the most needed place, which of them go is a detail: the branch is on whether to open it at all.
pub fn branch(
    peeler: &mut Peeler<'_>,
    sub: &Subproblem,
    members: &FixedBitSet,
    qualifying: &FixedBitSet,
    among: &FixedBitSet,
) -> Option<[Decision; 2]> {
    let Kernel { visitors_of, friends_of, far, users, .. } = peeler.kernel;
    let needs = needs(peeler, members, qualifying);
    let mut undecided = sub.undecided();
    undecided.intersect_with(members);
    let mut blocking = vec![0; users.len()];
    let mut crowded: Option<CrowdedPlace> = None;
    for place in sub.places.difference(qualifying) {
        let need = needs[place];
        if need == 0 {
            continue;
        }
        let too_far = overlap(&far[place], members) as u64;
        peeler.steps += 2 + peeler.kernel.set_steps() + too_far / 2;
        if let Some(share) = need.checked_div(too_far) {
            for user in in_both(&far[place], members) {
                blocking[user] += share + 1;
            }
            continue;
        }
        let opening = Opening::of(peeler, sub, &undecided, place);
        let must_go = opening.must_go.max(1) as u64;
        let share = need / (must_go + opening.may_stay as u64) + 1;
        for (user, _) in below_average(peeler.kernel, &undecided, place) {
            blocking[user] += share;
        }
        peeler.steps += visitors_of[place].len() as u64;
        let can_be_required = !sub.required.contains(place) && far[place].is_disjoint(&sub.users);
        if can_be_required && must_go > 1 && *among == undecided && crowded.as_ref().is_none_or(|most| need > most.need)
        {
            crowded = Some(CrowdedPlace { place, need, worth_opening: need >= must_go * WHOLE_NEED });
        }
    }

    // Of equals, the one with fewer friends is the lesser loss. Then byte order decides.
    let user = among.ones().min_by_key(|&user| (Reverse(blocking[user]), friends_of[user].len()))?;
    Some(match crowded {
        Some(CrowdedPlace { place, need, worth_opening }) if need >= blocking[user] => {
            let (open, give_up) = (Decision::RequirePlace(place), Decision::GiveUpPlace(place));
            if worth_opening { [open, give_up] } else { [give_up, open] }
        }
        _ => [Decision::RemoveUser(user), Decision::ChooseUser(user)],
    })
}

/// How much each place is needed by the users who are short of visits.
fn needs(peeler: &mut Peeler<'_>, members: &FixedBitSet, qualifying: &FixedBitSet) -> Vec<u64> {
    let Kernel { visits_of, places, .. } = peeler.kernel;
    let mut needs = vec![0; places.len()];
    let mut anyone_is_short = false;
    for user in members.ones() {
        let lack = peeler.kernel.visits_needed(user).saturating_sub(peeler.visits_to(user, qualifying));
        if lack == 0 {
            continue;
        }
        anyone_is_short = true;
        let weight = if peeler.constraints.previous.contains(user) { PREVIOUS_MEMBERS_NEED } else { WHOLE_NEED };
        for visits in &visits_of[user] {
            needs[visits.other as usize] += weight * lack.min(visits.count.into()) / lack + 1;
        }
    }
    if !anyone_is_short {
        // Then places are needed to connect the members, and any may do.
        needs.fill(WHOLE_NEED);
    }
    needs
}
