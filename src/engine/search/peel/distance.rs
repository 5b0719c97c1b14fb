//! What follows from `max_distance_m`: a member rules out the places that they are too far from.

use super::peeler::Peeler;
use super::subproblem::Subproblem;
use crate::engine::search::kernel::{Kernel, Neighbour};
use crate::engine::search::sets::{in_both, overlap};

impl Peeler<'_> {
    /// Drops each place that too few users are near.
    pub(super) fn drop_remote_places(&mut self, sub: &mut Subproblem, floor: usize) {
        if sub.none_remote_at.replace((sub.size, floor)) == Some((sub.size, floor)) {
            return;
        }
        self.list.clear();
        self.list.extend(in_both(&self.contested, &sub.places));
        self.steps += self.list.len() as u64 * (2 + self.kernel.set_steps());
        for &place in &self.list {
            if sub.size - overlap(&self.kernel.far[place], &sub.users) <= floor {
                sub.places.remove(place);
            }
        }
    }

    /// Drops each user who is too far from so many of a chosen user's places that too few visits would be left.
    pub(super) fn drop_users_in_conflict(&mut self, sub: &mut Subproblem) {
        let Kernel { visits_of, far, .. } = self.kernel;
        if self.contested.is_disjoint(&sub.places) {
            return;
        }
        for chosen in sub.chosen.clone().ones() {
            if sub.without_conflict.put(chosen) {
                continue;
            }
            let spare = self.visits_to(chosen, &sub.places).saturating_sub(self.kernel.visits_needed(chosen));
            let at_risk = visits_of[chosen]
                .iter()
                .filter(|it| sub.places.contains(it.other as usize) && !far[it.other as usize].is_disjoint(&sub.users));
            if at_risk.clone().map(|it| u64::from(it.count)).sum::<u64>() <= spare {
                continue;
            }
            for visits in at_risk {
                for user in in_both(&far[visits.other as usize], &sub.users) {
                    self.lost_visits[user] += u64::from(visits.count);
                    self.steps += 1;
                }
            }
            self.steps += sub.size as u64;
            self.marked_users.insert_range(..);
            // Taking each sum leaves the array zeroed for the next time.
            self.drop_marked_if(sub, |this, _, user| std::mem::take(&mut this.lost_visits[user]) > spare);
        }
    }

    /// Drops the friendships whose ends cannot both be members, and says whether there were any. It is too dear for
    /// every node of a search.
    pub fn drop_edges_in_conflict(&mut self, sub: &mut Subproblem) -> bool {
        let Kernel { visits_of, friends_of, far, .. } = self.kernel;
        let mut dropped = false;
        let mut at_risk = Vec::new();
        for user in sub.users.ones() {
            let spare = self.visits_to(user, &sub.places).saturating_sub(self.kernel.visits_needed(user));
            at_risk.clear();
            for it in &visits_of[user] {
                if sub.places.contains(it.other as usize) && self.contested.contains(it.other as usize) {
                    at_risk.push((&far[it.other as usize], u64::from(it.count)));
                }
            }
            if at_risk.iter().map(|(_, count)| count).sum::<u64>() <= spare {
                continue;
            }
            self.steps += (friends_of[user].len() * at_risk.len()) as u64;
            for &Neighbour { friend, edge } in &friends_of[user] {
                let lost = at_risk.iter().map(|(far, count)| count * u64::from(far.contains(friend as usize)));
                if sub.edges.contains(edge as usize) && lost.sum::<u64>() > spare {
                    sub.edges.remove(edge as usize);
                    self.recheck_friendships(user as u32);
                    self.recheck_friendships(friend);
                    dropped = true;
                }
            }
        }
        dropped
    }
}
