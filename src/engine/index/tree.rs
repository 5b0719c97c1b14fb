//! Users in leaves around pivot users, under levels of inner nodes.
//!
//! A node's bounds always cover those of its members or children: widening goes up the tree at once.
//! Narrowing waits in `to_tighten`. A node shares its pivot with one child, which never leaves it, so no
//! inner node is empty. Placing a user costs one score for each child along one path from the root.

use std::collections::BTreeSet;
use std::ops::Range;

use hashbrown::HashMap;

use super::UpkeepBudget;
use super::bounds::Bounds;
use super::cost::{CostModel, FeatureVector, SCORE_STEPS};
use crate::engine::network::UserIx;
use crate::engine::storage::entry;

/// Nodes are numbered level by level, from the leaves up.
pub type NodeIx = usize;

pub struct TreeNode {
    pub bounds: Bounds,
    pub children: Vec<NodeIx>,
    /// Kept in the leaf, so that a scan reads memory in order.
    pub members: Vec<(UserIx, Bounds)>,
    parent: Option<NodeIx>,
    /// The root has none.
    pivot: Option<UserIx>,
    features: FeatureVector,
}

impl TreeNode {
    fn new(pivot: Option<UserIx>, features: FeatureVector) -> Self {
        Self { bounds: Bounds::NONE, children: Vec::new(), members: Vec::new(), parent: None, pivot, features }
    }
}

/// Where a user is in the tree.
#[derive(Clone, Copy)]
struct Slot {
    leaf: u32,
    position: u32,
}

pub struct Tree {
    pub nodes: Vec<TreeNode>,
    pub levels: Vec<Range<NodeIx>>,
    model: CostModel,
    slots: Vec<Option<Slot>>,
    pub user_count: usize,
    leaf_led_by: HashMap<UserIx, NodeIx>,
    /// Nodes whose bounds may be wider than they need be.
    to_tighten: BTreeSet<NodeIx>,
    /// Nodes that another parent may now suit better.
    to_reassign: BTreeSet<NodeIx>,
}

impl Default for Tree {
    /// A root that is the only leaf.
    fn default() -> Self {
        let mut tree = Self::of_leaves(&[], CostModel::default());
        tree.add_root();
        tree
    }
}

impl Tree {
    pub fn of_leaves(pivots: &[(UserIx, FeatureVector)], model: CostModel) -> Self {
        let leaf_led_by = pivots.iter().map(|(user, _)| *user).zip(0..).collect();
        let empty = Self {
            nodes: Vec::new(),
            levels: Vec::new(),
            model,
            slots: Vec::new(),
            user_count: 0,
            leaf_led_by,
            to_tighten: BTreeSet::new(),
            to_reassign: BTreeSet::new(),
        };
        empty.with_level(pivots, [].into_iter())
    }

    /// Adds a level. `parents` has, for each node of the level below, the position of its parent in the new one.
    pub fn with_level(mut self, pivots: &[(UserIx, FeatureVector)], parents: impl Iterator<Item = usize>) -> Self {
        self.add_level(pivots.iter().map(|(user, features)| TreeNode::new(Some(*user), features.clone())), parents);
        self
    }

    pub fn add_root(&mut self) {
        self.add_level([TreeNode::new(None, FeatureVector::BLANK)].into_iter(), std::iter::repeat(0));
    }

    fn add_level(&mut self, nodes: impl Iterator<Item = TreeNode>, parents: impl Iterator<Item = usize>) {
        let first = self.nodes.len();
        self.nodes.extend(nodes);
        let below = self.levels.last().cloned().unwrap_or_default();
        for (child, parent) in below.zip(parents) {
            self.adopt(first + parent, child);
        }
        if self.nodes.len() > first {
            self.levels.push(first..self.nodes.len());
        }
    }

    pub fn root(&self) -> NodeIx {
        self.nodes.len() - 1
    }

    fn adopt(&mut self, parent: NodeIx, child: NodeIx) {
        self.nodes[child].parent = Some(parent);
        self.nodes[parent].children.push(child);
        self.widen(parent, &self.nodes[child].bounds.clone());
    }

    fn widen(&mut self, from: NodeIx, bounds: &Bounds) {
        let mut next = Some(from);
        while let Some(number) = next {
            let node = &mut self.nodes[number];
            if node.bounds.covers(bounds) {
                // So do all the nodes above it.
                break;
            }
            node.bounds = node.bounds.with(bounds);
            next = node.parent;
        }
    }

    /// Puts a user in the leaf that suits them, or updates them where they are. Says whether they migrated.
    pub fn place(&mut self, user: UserIx, features: &FeatureVector, budget: &mut UpkeepBudget) -> bool {
        let slot = self.slots.get(user.index()).copied().flatten();
        let now = slot.map(|slot| slot.leaf as NodeIx);
        let leaf = match self.leaf_led_by.get(&user) {
            Some(&leaf) => {
                self.follow_pivot(leaf, features);
                leaf
            }
            None => {
                let (best, quality) = self.descend(features, budget);
                let to_beat =
                    |leaf: NodeIx| self.model.quality(features, &self.nodes[leaf].features) + self.model.margin;
                match now {
                    Some(now) if quality <= to_beat(now) => now,
                    _ => best,
                }
            }
        };
        if let Some(slot) = slot
            && now == Some(leaf)
        {
            let TreeNode { members, bounds, .. } = &mut self.nodes[leaf];
            let old = std::mem::replace(&mut members[slot.position as usize].1, features.bounds.clone());
            if bounds.may_narrow(&old, &features.bounds) {
                self.to_tighten.insert(leaf);
            }
        } else {
            self.remove(user);
            let members = &mut self.nodes[leaf].members;
            // Members are most of the index, so they grow by less than a vector's doubling.
            if members.len() == members.capacity() {
                members.reserve_exact(4 + members.len() / 4);
            }
            *entry(&mut self.slots, user) = Some(Slot { leaf: leaf as u32, position: members.len() as u32 });
            members.push((user, features.bounds.clone()));
            self.user_count += 1;
        }
        self.widen(leaf, &features.bounds);
        debug_assert!(self.nodes[self.root()].bounds.covers(&features.bounds), "widening reaches the root");
        now.is_some_and(|now| now != leaf)
    }

    pub fn remove(&mut self, user: UserIx) {
        let Some(slot) = self.slots.get_mut(user.index()).and_then(Option::take) else { return };
        let members = &mut self.nodes[slot.leaf as usize].members;
        members.swap_remove(slot.position as usize);
        if let Some((moved, _)) = members.get(slot.position as usize) {
            self.slots[moved.index()] = Some(slot);
        }
        if members.len() * 2 < members.capacity() {
            members.shrink_to(members.len() + members.len() / 4);
        }
        self.user_count -= 1;
        self.to_tighten.insert(slot.leaf as NodeIx);
    }

    /// The leaf that is reached by taking the most suitable child at each level, and how well it suits.
    fn descend(&self, features: &FeatureVector, budget: &mut UpkeepBudget) -> (NodeIx, f32) {
        let mut node = self.root();
        let mut quality = 0.0;
        while let children = &self.nodes[node].children
            && let Some((child, its_quality)) =
                self.model.best(features, children.iter().map(|&it| (it, &self.nodes[it].features)))
        {
            budget.spend(children.len() * SCORE_STEPS);
            node = child;
            quality = its_quality;
        }
        (node, quality)
    }

    /// Gives a pivot's new features to their leaf, and to the nodes above that share the pivot.
    fn follow_pivot(&mut self, leaf: NodeIx, features: &FeatureVector) {
        let pivot = self.nodes[leaf].pivot;
        let mut next = Some(leaf);
        while let Some(node) = next
            && self.nodes[node].pivot == pivot
        {
            self.nodes[node].features = features.clone();
            self.to_reassign.extend(self.nodes[node].children.iter().copied().chain([node]));
            next = self.nodes[node].parent;
        }
    }

    /// Moves nodes to parents that suit them better by the margin, and returns how many it moved.
    pub fn reassign_nodes(&mut self, budget: &mut UpkeepBudget) -> u64 {
        let model = self.model.for_nodes();
        let mut moved = 0;
        while budget.has_steps_left()
            && let Some(child) = self.to_reassign.pop_first()
        {
            let TreeNode { parent, pivot, features, .. } = &self.nodes[child];
            let Some(parent) = *parent else { continue };
            if self.nodes[parent].pivot == *pivot {
                continue;
            }
            let level = self.levels.iter().find(|level| level.contains(&parent)).cloned().unwrap_or_default();
            budget.spend(level.len() * SCORE_STEPS);
            let to_beat = model.quality(features, &self.nodes[parent].features) + model.margin;
            let best = model.best(features, level.map(|node| (node, &self.nodes[node].features)));
            if let Some((better, quality)) = best
                && quality > to_beat
            {
                self.nodes[parent].children.retain(|&other| other != child);
                debug_assert!(!self.nodes[parent].children.is_empty(), "the child that shares its pivot stays");
                self.to_tighten.insert(parent);
                self.adopt(better, child);
                moved += 1;
            }
        }
        moved
    }

    /// Narrows the bounds that are too wide, from the leaves up.
    pub fn tighten(&mut self, budget: &mut UpkeepBudget) {
        while budget.has_steps_left()
            && let Some(node) = self.to_tighten.pop_first()
        {
            let exact = self.exact_bounds(node);
            let TreeNode { bounds, members, children, parent, .. } = &mut self.nodes[node];
            budget.spend(100 + 10 * (members.len() + children.len()));
            debug_assert!(bounds.covers(&exact), "a node's bounds cover those of its members and children");
            if *bounds != exact {
                *bounds = exact;
                self.to_tighten.extend(*parent);
            }
        }
    }

    pub fn exact_bounds(&self, node: NodeIx) -> Bounds {
        let TreeNode { members, children, .. } = &self.nodes[node];
        let parts = members.iter().map(|(_, bounds)| bounds).chain(children.iter().map(|&it| &self.nodes[it].bounds));
        parts.fold(Bounds::NONE, |all, part| all.with(part))
    }

    pub fn is_at_rest(&self) -> bool {
        self.to_tighten.is_empty() && self.to_reassign.is_empty()
    }

    pub fn bytes(&self) -> usize {
        let members: usize = self.nodes.iter().map(|node| node.members.capacity()).sum();
        members * size_of::<(UserIx, Bounds)>() + size_of_val(&self.nodes[..]) + size_of_val(&self.slots[..])
    }
}
