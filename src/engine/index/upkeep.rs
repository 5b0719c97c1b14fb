//! Following changes, which is cheap and immediate, and catching up with them, which is done in pieces.

use super::bounds::LANES;
use super::cost::{CostModel, FeatureVector};
use super::hops::Hops;
use super::pivots::RoadPivots;
use super::tree_builder::TreeBuilder;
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
        let touches = match touches {
            Some(touches) if same_window => touches,
            _ => return self.start_new_tree(),
        };
        self.visits_until_rebuild = self.visits_until_rebuild.saturating_sub(touches.len());
        for touch in touches {
            self.tight.remove(touch.user);
            // A lost visit leaves the user's bounds too wide, and so still true.
            if touch.gained {
                self.bounded.remove(touch.user);
            }
        }
    }

    /// Takes note of an edit that has been made to the network.
    pub fn follow_edit(&mut self, edit: &Edit, network: &Network) {
        let friendships = &network.friendships;
        match *edit {
            Edit::Nothing | Edit::Aliases => {}
            Edit::Friendship(a, b) => {
                if friendships.are_friends(a, b) {
                    self.hops.befriend(a, b);
                }
                self.invalidate_edge_bounds(in_common(friendships.of(a), friendships.of(b)).chain([a, b]), 1);
            }
            Edit::UserRemoved(user, ref friends) => {
                self.invalidate_edge_bounds(friends.iter().copied().chain([user]), friends.len());
            }
            // Nothing lists a place's visitors, and its keywords count for all of them.
            Edit::Place(place) if self.place_peaks.get(place.index()).is_some_and(|&peak| peak > 0) => {
                self.invalidate_everyone();
            }
            Edit::Place(_) => {}
        }
    }

    fn invalidate_edge_bounds(&mut self, users: impl Iterator<Item = UserIx>, edits: usize) {
        self.edits_until_pivots = self.edits_until_pivots.saturating_sub(edits);
        for user in users {
            self.edge_bounds.measured.remove(user);
            self.bounded.remove(user);
            self.tight.remove(user);
        }
    }

    /// Makes everyone pending, and has the next upkeep build a tree from the start.
    fn start_new_tree(&mut self) {
        self.invalidate_everyone();
        self.builder = None;
        self.visits_until_rebuild = 0;
    }

    fn invalidate_everyone(&mut self) {
        self.bounded.clear();
        self.tight.clear();
        // Peaks speak only for bounded users, so this is when they can come down.
        self.place_peaks.clear();
        self.lane_peaks = [0; LANES];
    }

    /// Works for about so many steps, and says whether more is waiting. `counts` are those of the indexed window.
    pub fn upkeep(&mut self, network: &Network, counts: &Counts, mut budget: UpkeepBudget) -> bool {
        let budget = &mut budget;
        // Each of these reads what the one before it made, so it waits until that has finished.
        let is_prepared = self.edge_bounds.run(network, budget)
            && self.measure_hops(network, budget)
            && self.rebuild_if_due(network, counts, budget);
        if !is_prepared {
            return true;
        }
        debug_assert!(self.tight.len() <= self.bounded.len(), "a user whose bounds are exact is bounded");
        let users = network.users.len();
        while budget.has_steps_left()
            && let Some(user) = self.tight.next_missing(users)
        {
            self.update(user, network, counts, budget);
        }
        self.totals.get_mut().node_migrations += self.tree.reassign_nodes(budget);
        self.tree.tighten(budget);
        self.tight.len() < users || !self.tree.is_at_rest()
    }

    /// Says whether the table of hops can be used.
    fn measure_hops(&mut self, network: &Network, budget: &mut UpkeepBudget) -> bool {
        if self.edits_until_pivots == 0 {
            self.edits_until_pivots = LEAST_DRIFT.max(network.friendships.count() / 2);
            self.hops = Hops::Unmeasured;
            self.start_new_tree();
        }
        self.hops.measure(network, budget, |user| {
            self.bounded.remove(user);
            self.tight.remove(user);
        })
    }

    /// Replaces the tree once as many visits have come or gone as it was laid out for. So a tree that
    /// starts empty is replaced each time that the visits double. Says whether the tree is to stay.
    fn rebuild_if_due(&mut self, network: &Network, counts: &Counts, budget: &mut UpkeepBudget) -> bool {
        if self.visits_until_rebuild == 0 && self.builder.is_none() {
            let everyone = network.users.numbers();
            let active = |&user: &UserIx| !counts.of(user).is_empty() && !network.friendships.of(user).is_empty();
            let users: Vec<_> = everyone.filter(active).collect();
            // The number of visits is estimated from a sample, which is near enough for deciding when to rebuild.
            let stride = 1 + users.len() / 1024;
            let sampled = users.iter().step_by(stride).flat_map(|&user| counts.of(user));
            self.visits_until_rebuild = LEAST_DRIFT.max(stride * sampled.map(|it| it.count as usize).sum::<usize>());
            budget.spend(4 * network.users.len());
            self.roads = RoadPivots::choose(network, &mut random(), budget);
            self.builder = Some(TreeBuilder::new(&users, CostModel::new(self.options, &self.roads)));
        }
        let Some(mut builder) = self.builder.take() else { return true };
        match builder.run(budget, |user, budget| self.features_of(user, network, counts, budget)) {
            Some(tree) => {
                self.tree = tree;
                self.totals.get_mut().builds += 1;
                self.invalidate_everyone();
            }
            None => self.builder = Some(builder),
        }
        self.builder.is_none()
    }

    fn features_of(
        &self,
        user: UserIx,
        network: &Network,
        counts: &Counts,
        budget: &mut UpkeepBudget,
    ) -> FeatureVector {
        let (tallies, hops) = (counts.of(user), self.hops.of(user).unwrap_or_default());
        budget.spend(800 + 25 * tallies.len());
        FeatureVector::of(tallies, self.edge_bounds.of(user), hops, &self.roads, network)
    }

    /// Makes a user's aggregates again, and puts them where they now belong.
    fn update(&mut self, user: UserIx, network: &Network, counts: &Counts, budget: &mut UpkeepBudget) {
        self.bounded.insert(user);
        self.tight.insert(user);
        budget.spend(30);
        if network.friendships.of(user).is_empty() || counts.of(user).is_empty() {
            return self.tree.remove(user);
        }
        for tally in counts.of(user) {
            let peak = entry(&mut self.place_peaks, tally.place);
            *peak = tally.count.max(*peak);
        }
        let features = self.features_of(user, network, counts, budget);
        self.lane_peaks = std::array::from_fn(|lane| self.lane_peaks[lane].max(features.peaks[lane]));
        let totals = self.totals.get_mut();
        totals.users_updated += 1;
        if features.is_idle() {
            self.tree.remove(user);
        } else if self.tree.place(user, &features, budget) {
            totals.user_migrations += 1;
        }
    }
}
