//! Following changes, which is cheap and immediate, and catching up with them, which is done in pieces.

use super::bounds::LANES;
use super::cost::{Model, Portrait};
use super::draft::Draft;
use super::hops::Hops;
use super::pivots::RoadPivots;
use super::{Index, UpkeepBudget, random};
use crate::engine::model::Span;
use crate::engine::network::{Edit, Network, UserIx, in_common};
use crate::engine::storage::entry;
use crate::engine::window::{Counts, Touch};

/// Pivots are never chosen again after fewer changes than this.
const LEAST_DRIFT: usize = 16;

impl Index {
    /// Takes note of the touches to the window that is to be indexed. `None` means that anything may have changed.
    pub fn follow_visits(&mut self, length: Span, touches: Option<&[Touch]>) {
        let same_window = self.length.replace(length) == Some(length);
        let Some(touches) = touches.filter(|_| same_window) else {
            self.doubt_everyone();
            (self.draft, self.visits_until_layout) = (None, 0);
            return;
        };
        self.visits_until_layout = self.visits_until_layout.saturating_sub(touches.len());
        for touch in touches {
            self.tight.strike(touch.user);
            if touch.gained {
                self.bounded.strike(touch.user);
            }
        }
    }

    /// Takes note of an edit that has been made to the network.
    pub fn follow_edit(&mut self, edit: &Edit, network: &Network) {
        let friendships = &network.friendships;
        match *edit {
            Edit::Nothing => {}
            Edit::Friendship(a, b) => {
                if friendships.of(a).binary_search(&b).is_ok() {
                    self.hops.befriend(a, b);
                }
                self.doubt_ties(in_common(friendships.of(a), friendships.of(b)).chain([a, b]), 1);
            }
            Edit::UserRemoved(user, ref friends) => {
                self.doubt_ties(friends.iter().copied().chain([user]), friends.len());
            }
            // Nothing lists a place's visitors, and its keywords count for all of them.
            Edit::Place(place) if self.place_peaks.get(place.index()).is_some_and(|&peak| peak > 0) => {
                self.doubt_everyone();
            }
            Edit::Place(_) => {}
        }
    }

    fn doubt_ties(&mut self, users: impl Iterator<Item = UserIx>, edits: usize) {
        self.edits_until_pivots = self.edits_until_pivots.saturating_sub(edits);
        for user in users {
            self.survey.surveyed.strike(user);
            self.bounded.strike(user);
            self.tight.strike(user);
        }
    }

    fn doubt_everyone(&mut self) {
        self.bounded.clear();
        self.tight.clear();
        // Peaks speak only for bounded users, so this is when they can come down.
        self.place_peaks.clear();
        self.lane_peaks = [0; LANES];
    }

    /// Works for about so many steps, and says whether more is waiting. `counts` are those of the indexed window.
    pub fn upkeep(&mut self, network: &Network, counts: &Counts, mut steps: UpkeepBudget) -> bool {
        let steps = &mut steps;
        if !(self.survey.run(network, steps)
            && self.measure_hops(network, steps)
            && self.lay_out(network, counts, steps))
        {
            return true;
        }
        let users = network.users.len();
        while steps.remain()
            && let Some(user) = self.tight.next_missing(users)
        {
            self.update(user, network, counts, steps);
        }
        self.totals.get_mut().node_migrations += self.tree.regroup(steps);
        self.tree.tighten(steps);
        self.tight.len() < users || !self.tree.is_at_rest()
    }

    /// Says whether the table of hops can be used.
    fn measure_hops(&mut self, network: &Network, steps: &mut UpkeepBudget) -> bool {
        if self.edits_until_pivots == 0 {
            self.edits_until_pivots = LEAST_DRIFT.max(network.friendships.count() / 2);
            (self.hops, self.draft, self.visits_until_layout) = (Hops::Unmeasured, None, 0);
            self.doubt_everyone();
        }
        self.hops.measure(network, steps, |user| {
            self.bounded.strike(user);
            self.tight.strike(user);
        })
    }

    /// Replaces the tree once as many visits have come or gone as it was laid out for. So a tree that
    /// starts empty is replaced each time that the visits double. Says whether the tree is to stay.
    fn lay_out(&mut self, network: &Network, counts: &Counts, steps: &mut UpkeepBudget) -> bool {
        if self.visits_until_layout == 0 && self.draft.is_none() {
            let everyone = network.users.numbers();
            let active = |&user: &UserIx| !counts.of(user).is_empty() && !network.friendships.of(user).is_empty();
            let users: Vec<_> = everyone.filter(active).collect();
            let stride = 1 + users.len() / 1024;
            let sampled = users.iter().step_by(stride).flat_map(|&user| counts.of(user));
            self.visits_until_layout = LEAST_DRIFT.max(stride * sampled.map(|it| it.count as usize).sum::<usize>());
            steps.spend(4 * network.users.len());
            self.roads = RoadPivots::choose(network, &mut random(), steps);
            self.draft = Some(Draft::new(&users, Model::new(self.options, &self.roads)));
        }
        let Some(mut draft) = self.draft.take() else { return true };
        match draft.run(steps, |user, steps| self.portray(user, network, counts, steps)) {
            Some(tree) => {
                self.tree = tree;
                self.totals.get_mut().builds += 1;
                self.doubt_everyone();
            }
            None => self.draft = Some(draft),
        }
        self.draft.is_none()
    }

    pub(super) fn portray(
        &self,
        user: UserIx,
        network: &Network,
        counts: &Counts,
        steps: &mut UpkeepBudget,
    ) -> Portrait {
        let (tallies, hops) = (counts.of(user), self.hops.of(user).unwrap_or_default());
        steps.spend(800 + 25 * tallies.len());
        Portrait::of(tallies, self.survey.of(user), hops, &self.roads, network)
    }

    /// Makes a user's aggregates again, and seats them where they now belong.
    fn update(&mut self, user: UserIx, network: &Network, counts: &Counts, steps: &mut UpkeepBudget) {
        self.bounded.tick(user);
        self.tight.tick(user);
        steps.spend(30);
        if network.friendships.of(user).is_empty() || counts.of(user).is_empty() {
            return self.tree.unseat(user);
        }
        for tally in counts.of(user) {
            let peak = entry(&mut self.place_peaks, tally.place);
            *peak = tally.count.max(*peak);
        }
        let portrait = self.portray(user, network, counts, steps);
        self.lane_peaks = std::array::from_fn(|lane| self.lane_peaks[lane].max(portrait.peaks[lane]));
        let totals = self.totals.get_mut();
        totals.users_updated += 1;
        if portrait.is_idle() {
            self.tree.unseat(user);
        } else {
            totals.user_migrations += u64::from(self.tree.seat(user, &portrait, steps));
        }
    }
}
