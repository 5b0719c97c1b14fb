//! Lays out an empty tree: pivots refined by swaps, and inner levels from the bottom up.
//!
//! For `n` users there are about `2√n` leaves, and their pivots are judged on a sample three times
//! that size. Scoring the sample against the pivots, and trying one swap for each pivot, are thus
//! linear in `n`. A draft works on its own copies, so it can be resumed whatever has changed.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::cost::{Model, Portrait, SCORE_STEPS};
use super::tree::Tree;
use super::{Random, UpkeepBudget, random};
use crate::engine::network::UserIx;

const SAMPLE_PER_LEAF: usize = 3;
const FANOUT: usize = 8;
/// A level of no more nodes than this hangs from the root.
const MOST_AT_TOP: usize = 4;

/// Chooses some of a list of portraits as pivots, and gives each of the list to one.
struct Grouping {
    model: Model,
    /// Positions in the list.
    pivots: Vec<usize>,
    /// For each of the list so far, its group and how well that group's pivot suits it.
    homes: Vec<(usize, f32)>,
    swaps_left: usize,
}

impl Grouping {
    fn new(items: usize, groups: usize, model: Model, random: &mut Random) -> Self {
        let pivots = rand::seq::index::sample(random, items, groups).into_vec();
        Self { model, pivots, homes: Vec::with_capacity(items), swaps_left: groups }
    }

    fn home(&self, item: usize, items: &[(UserIx, Portrait)], steps: &mut UpkeepBudget) -> (usize, f32) {
        steps.spend(self.pivots.len() * SCORE_STEPS);
        let own = self.pivots.iter().position(|&pivot| pivot == item).map(|group| (group, 1.0));
        let pivots = self.pivots.iter().map(|&pivot| &items[pivot].1).enumerate();
        own.or_else(|| self.model.best(&items[item].1, pivots)).unwrap_or_default()
    }

    /// Says whether the grouping is finished.
    fn run(&mut self, items: &[(UserIx, Portrait)], random: &mut Random, steps: &mut UpkeepBudget) -> bool {
        while steps.remain() {
            if self.homes.len() < items.len() {
                self.homes.push(self.home(self.homes.len(), items, steps));
            } else if self.swaps_left > 0 {
                self.swaps_left -= 1;
                self.try_swap(
                    random.random_range(..self.pivots.len()),
                    random.random_range(..items.len()),
                    items,
                    steps,
                );
            } else {
                return true;
            }
        }
        false
    }

    /// Makes `newcomer` a group's pivot, if that lowers the cost: the sum of what each item's quality lacks.
    fn try_swap(&mut self, group: usize, newcomer: usize, items: &[(UserIx, Portrait)], steps: &mut UpkeepBudget) {
        if self.pivots.contains(&newcomer) {
            return;
        }
        let before = std::mem::replace(&mut self.pivots[group], newcomer);
        steps.spend(items.len() * SCORE_STEPS);
        let mut homes = self.homes.clone();
        for (item, home) in homes.iter_mut().enumerate() {
            if home.0 == group || item == newcomer {
                *home = self.home(item, items, steps);
            } else if self.pivots[home.0] != item {
                let quality = self.model.quality(&items[item].1, &items[newcomer].1);
                *home = if quality > home.1 { (group, quality) } else { *home };
            }
        }
        if homes.iter().zip(&self.homes).map(|(new, old)| new.1 - old.1).sum::<f32>() > 0.0 {
            self.homes = homes;
        } else {
            self.pivots[group] = before;
        }
    }
}

pub struct Draft {
    random: Random,
    model: Model,
    /// Sampled users who are yet to be portrayed.
    sample: Vec<UserIx>,
    /// What is being grouped: the sample, and then the pivots of the newest level.
    items: Vec<(UserIx, Portrait)>,
    grouping: Grouping,
    /// `None` until the leaves are chosen.
    tree: Option<Tree>,
}

impl Draft {
    pub fn new(users: &[UserIx], model: Model) -> Self {
        let mut random = random();
        let leaves = (4 * users.len()).isqrt().min(users.len().div_ceil(2));
        let sample: Vec<_> = users.sample(&mut random, SAMPLE_PER_LEAF * leaves).copied().collect();
        let grouping = Grouping::new(sample.len(), leaves, model, &mut random);
        Self { random, model, sample, items: Vec::new(), grouping, tree: None }
    }

    /// Works on, and returns the tree once it is laid out.
    pub fn run(
        &mut self,
        steps: &mut UpkeepBudget,
        portray: impl Fn(UserIx, &mut UpkeepBudget) -> Portrait,
    ) -> Option<Tree> {
        while steps.remain()
            && let Some(user) = self.sample.pop()
        {
            self.items.push((user, portray(user, steps)));
        }
        while self.grouping.run(&self.items, &mut self.random, steps) {
            let Grouping { pivots, homes, .. } = &self.grouping;
            self.items = pivots.iter().map(|&pivot| self.items[pivot].clone()).collect();
            let mut tree = match self.tree.take() {
                Some(tree) => tree.with_level(&self.items, homes.iter().map(|home| home.0)),
                None => Tree::of_leaves(&self.items, self.model),
            };
            let nodes = self.items.len();
            if nodes <= MOST_AT_TOP {
                tree.add_root();
                return Some(tree);
            }
            self.tree = Some(tree);
            self.grouping = Grouping::new(nodes, (nodes / FANOUT).max(2), self.model.for_nodes(), &mut self.random);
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
            let mut portrait = Portrait::BLANK;
            portrait.bounds.least_hops.fill(10 * kind as u8);
            portrait
        };
        let items: Vec<_> = (0..40).map(|user| (UserIx(user), of_kind(user / 10))).collect();
        let model = Model::new(IndexOptions::default(), &RoadPivots::default());
        let mut grouping = Grouping { model, pivots: vec![0, 1, 2, 3], homes: Vec::new(), swaps_left: 200 };
        assert!(grouping.run(&items, &mut random(), &mut UpkeepBudget::UNLIMITED.clone()));
        let mut kinds: Vec<_> = grouping.pivots.iter().map(|pivot| pivot / 10).collect();
        kinds.sort_unstable();
        assert_eq!(kinds, [0, 1, 2, 3]);
    }
}
