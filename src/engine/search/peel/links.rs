//! The peel's rules on what holds a community together: triangles, friendships and shared places.

use fixedbitset::FixedBitSet;

use super::{Peeler, State};
use crate::engine::search::kernel::{Kernel, Tie};
use crate::engine::search::sets::LOPSIDED;

impl Peeler<'_> {
    /// Drops the friendships whose ends cannot both be members, and says whether there were any.
    pub fn drop_rival_ties(&mut self, state: &mut State) -> bool {
        let Kernel { bars, visits_of, ties, far, .. } = self.kernel;
        let (mut dropped, mut contested) = (false, Vec::new());
        for user in state.users.ones() {
            let spare = self.visits_to(user, &state.places).saturating_sub(bars.user_visits);
            let remaining = visits_of[user].iter().filter(|it| state.places.contains(it.other as usize));
            contested.clear();
            contested.extend(
                remaining.map(|it| (&far[it.other as usize], u64::from(it.count))).filter(|it| !it.0.is_empty()),
            );
            if contested.iter().map(|(_, count)| count).sum::<u64>() <= spare {
                continue;
            }
            self.steps += (ties[user].len() * contested.len()) as u64;
            for &Tie { friend, edge } in &ties[user] {
                let loss = || {
                    contested.iter().map(|(far, count)| count * u64::from(far.contains(friend as usize))).sum::<u64>()
                };
                if state.edges.contains(edge as usize) && loss() > spare {
                    state.edges.remove(edge as usize);
                    self.shake(user as u32);
                    self.shake(friend);
                    dropped = true;
                }
            }
        }
        dropped
    }

    /// Drops the friendships that lie in too few triangles. It counts only as far as it must.
    pub(super) fn drop_loose_ties(&mut self, state: &mut State) {
        let Kernel { ties, bars, .. } = self.kernel;
        self.marks.clear();
        while let Some(user) = self.shaken.pop() {
            self.is_shaken.remove(user as usize);
            if !state.users.contains(user as usize) {
                continue;
            }
            let mine = &ties[user as usize];
            mine.iter().for_each(|tie| self.marks.set(tie.friend as usize, state.edges.contains(tie.edge as usize)));
            let mut steps = 2 * mine.len();
            for &Tie { friend, edge } in mine {
                // A shaken friend will look at this friendship from their side.
                if !self.marks.contains(friend as usize) || self.is_shaken.contains(friend as usize) {
                    continue;
                }
                let theirs = &ties[friend as usize];
                let closes = |tie: &&Tie| {
                    steps += 1;
                    self.marks.contains(tie.friend as usize) & state.edges.contains(tie.edge as usize)
                };
                let triangles = if mine.len() * LOPSIDED < theirs.len() {
                    let found =
                        mine.iter().filter_map(|tie| theirs.binary_search_by_key(&tie.friend, |it| it.friend).ok());
                    found.map(|at| &theirs[at]).filter(closes).take(bars.triangles).count()
                } else {
                    theirs.iter().filter(closes).take(bars.triangles).count()
                };
                if triangles < bars.triangles {
                    state.edges.remove(edge as usize);
                    self.marks.remove(friend as usize);
                    self.shake(friend);
                    self.shake(user);
                }
            }
            mine.iter().for_each(|tie| self.marks.remove(tie.friend as usize));
            self.steps += steps as u64;
        }
    }

    /// Drops the users whom the remaining friendships do not connect to the seed.
    pub(super) fn drop_unconnected(&mut self, state: &mut State) {
        if !self.cut {
            return;
        }
        let mut reached = self.start_at_seed();
        while let Some(user) = self.list.pop().filter(|_| reached < state.size) {
            self.steps += 2 + self.kernel.ties[user].len() as u64;
            for tie in &self.kernel.ties[user] {
                if state.edges.contains(tie.edge as usize) && !self.marks.put(tie.friend as usize) {
                    self.list.push(tie.friend as usize);
                    reached += 1;
                }
            }
        }
        self.drop_unmarked(state);
        self.cut = false;
    }

    fn start_at_seed(&mut self) -> usize {
        self.marks.clear();
        self.marks.insert(self.kernel.seed);
        self.list.clear();
        self.list.push(self.kernel.seed);
        1
    }

    /// Drops the users whom shared places do not connect to the seed, if the query asks for that.
    pub(super) fn drop_unlinked(&mut self, state: &mut State) {
        let places = state.places.count_ones(..);
        if self.kernel.bars.shared_places && state.linked != (state.size, places) {
            self.link_by_visits(&state.users, &state.places);
            self.drop_unmarked(state);
            state.linked = (state.size, places);
        }
    }

    fn drop_unmarked(&mut self, state: &mut State) {
        if !state.users.is_subset(&self.marks) {
            self.marks.toggle_range(..);
            self.drop_marked_if(state, |_, _, _| true);
        }
    }

    /// Marks those of `users` whom visits to `places` connect to the seed, and returns their number.
    pub fn link_by_visits(&mut self, users: &FixedBitSet, places: &FixedBitSet) -> usize {
        let Kernel { visits_of, visitors_of, .. } = self.kernel;
        let mut reached = self.start_at_seed();
        self.place_marks.clone_from(places);
        let everyone = users.count_ones(..);
        while let Some(user) = self.list.pop().filter(|_| reached < everyone) {
            self.steps += 2 + 2 * visits_of[user].len() as u64;
            for place in visits_of[user].iter().map(|visits| visits.other as usize) {
                if self.place_marks.contains(place) {
                    self.place_marks.remove(place);
                    for visitor in visitors_of[place].iter().map(|visits| visits.other as usize) {
                        if users.contains(visitor) && !self.marks.put(visitor) {
                            self.list.push(visitor);
                            reached += 1;
                        }
                    }
                }
            }
        }
        reached
    }
}
