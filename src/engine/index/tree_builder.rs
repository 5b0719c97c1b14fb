//! Lays out an empty tree: pivots refined by swaps, and inner levels from the bottom up.
//!
//! For `n` users there are about `2√n` leaves, and their pivots are judged on a sample three times
//! that size. Scoring the sample against the pivots, and trying one swap for each pivot, are thus
//! linear in `n`. A builder works on its own copies, so it can be resumed whatever has changed.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::cost::{CostModel, FeatureVector, SCORE_STEPS};
use super::tree::Tree;
use super::{Random, UpkeepBudget, random};
use crate::engine::network::UserIx;

const SAMPLE_PER_LEAF: usize = 3;
const FANOUT: usize = 8;
/// A level of no more nodes than this hangs from the root.
const MOST_AT_TOP: usize = 4;

/// The cluster whose pivot suits an item best, and how well.
#[derive(Clone, Copy)]
struct Nearest {
    cluster: usize,
    quality: f32,
}

/// k-medoids by random swaps: chooses some items as pivots, and assigns each item to one.
struct Clustering {
    model: CostModel,
    /// Positions among the items.
    pivots: Vec<usize>,
    /// One for each item that has been assigned so far.
    assignments: Vec<Nearest>,
    swaps_left: usize,
}

impl Clustering {
    fn new(items: usize, clusters: usize, model: CostModel, random: &mut Random) -> Self {
        let pivots = rand::seq::index::sample(random, items, clusters).into_vec();
        Self { model, pivots, assignments: Vec::with_capacity(items), swaps_left: clusters }
    }

    fn assign(&self, item: usize, items: &[(UserIx, FeatureVector)], budget: &mut UpkeepBudget) -> Nearest {
        budget.spend(self.pivots.len() * SCORE_STEPS);
        // A pivot stays in its own cluster even if another is just like it, so that no cluster is empty.
        if let Some(cluster) = self.pivots.iter().position(|&pivot| pivot == item) {
            return Nearest { cluster, quality: 1.0 };
        }
        let pivots = self.pivots.iter().map(|&pivot| &items[pivot].1).enumerate();
        let (cluster, quality) = self.model.best(&items[item].1, pivots).unwrap_or_default();
        Nearest { cluster, quality }
    }

    /// Says whether the clustering is finished.
    fn run(&mut self, items: &[(UserIx, FeatureVector)], random: &mut Random, budget: &mut UpkeepBudget) -> bool {
        while budget.has_steps_left() {
            if self.assignments.len() < items.len() {
                self.assignments.push(self.assign(self.assignments.len(), items, budget));
            } else if self.swaps_left > 0 {
                self.swaps_left -= 1;
                let cluster = random.random_range(..self.pivots.len());
                let newcomer = random.random_range(..items.len());
                self.try_swap(cluster, newcomer, items, budget);
            } else {
                return true;
            }
        }
        false
    }

    /// Makes `newcomer` a cluster's pivot, if that lowers the cost: the sum of what each item's quality lacks.
    fn try_swap(
        &mut self,
        cluster: usize,
        newcomer: usize,
        items: &[(UserIx, FeatureVector)],
        budget: &mut UpkeepBudget,
    ) {
        if self.pivots.contains(&newcomer) {
            return;
        }
        let before = std::mem::replace(&mut self.pivots[cluster], newcomer);
        budget.spend(items.len() * SCORE_STEPS);
        let mut assignments = self.assignments.clone();
        for (item, assigned) in assignments.iter_mut().enumerate() {
            if assigned.cluster == cluster || item == newcomer {
                *assigned = self.assign(item, items, budget);
            } else if self.pivots[assigned.cluster] != item {
                let quality = self.model.quality(&items[item].1, &items[newcomer].1);
                if quality > assigned.quality {
                    *assigned = Nearest { cluster, quality };
                }
            }
        }
        let gain: f32 = assignments.iter().zip(&self.assignments).map(|(new, old)| new.quality - old.quality).sum();
        if gain > 0.0 {
            self.assignments = assignments;
        } else {
            self.pivots[cluster] = before;
        }
    }
}

pub struct TreeBuilder {
    random: Random,
    model: CostModel,
    /// Sampled users whose features are yet to be read.
    sample: Vec<UserIx>,
    /// What is being clustered: the sample, and then the pivots of the newest level.
    items: Vec<(UserIx, FeatureVector)>,
    clustering: Clustering,
    /// `None` until the leaves are chosen.
    tree: Option<Tree>,
}

impl TreeBuilder {
    pub fn new(users: &[UserIx], model: CostModel) -> Self {
        let mut random = random();
        let leaves = (4 * users.len()).isqrt().min(users.len().div_ceil(2));
        let sample: Vec<_> = users.sample(&mut random, SAMPLE_PER_LEAF * leaves).copied().collect();
        let clustering = Clustering::new(sample.len(), leaves, model, &mut random);
        Self { random, model, sample, items: Vec::new(), clustering, tree: None }
    }

    /// Works on, and returns the tree once it is laid out.
    pub fn run(
        &mut self,
        budget: &mut UpkeepBudget,
        features_of: impl Fn(UserIx, &mut UpkeepBudget) -> FeatureVector,
    ) -> Option<Tree> {
        while budget.has_steps_left()
            && let Some(user) = self.sample.pop()
        {
            self.items.push((user, features_of(user, budget)));
        }
        while self.clustering.run(&self.items, &mut self.random, budget) {
            let Clustering { pivots, assignments, .. } = &self.clustering;
            self.items = pivots.iter().map(|&pivot| self.items[pivot].clone()).collect();
            let mut tree = match self.tree.take() {
                Some(tree) => tree.with_level(&self.items, assignments.iter().map(|assigned| assigned.cluster)),
                None => Tree::of_leaves(&self.items, self.model),
            };
            let nodes = self.items.len();
            if nodes <= MOST_AT_TOP {
                tree.add_root();
                return Some(tree);
            }
            self.tree = Some(tree);
            self.clustering = Clustering::new(nodes, (nodes / FANOUT).max(2), self.model.for_nodes(), &mut self.random);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::index::IndexOptions;
    use crate::engine::index::pivots::RoadPivots;

    #[test]
    fn swaps_give_each_kind_of_user_a_pivot() {
        let of_kind = |kind: u32| {
            let mut features = FeatureVector::BLANK;
            features.bounds.least_hops.fill(10 * kind as u8);
            features
        };
        let items: Vec<_> = (0..40).map(|user| (UserIx(user), of_kind(user / 10))).collect();
        let model = CostModel::new(IndexOptions::default(), &RoadPivots::default());
        let mut clustering = Clustering { model, pivots: vec![0, 1, 2, 3], assignments: Vec::new(), swaps_left: 200 };
        assert!(clustering.run(&items, &mut random(), &mut UpkeepBudget::UNLIMITED.clone()));
        let mut kinds: Vec<_> = clustering.pivots.iter().map(|pivot| pivot / 10).collect();
        kinds.sort_unstable();
        assert_eq!(kinds, [0, 1, 2, 3]);
    }
}
