//! Users in leaves around pivot users, under levels of inner nodes.
//!
//! A node's bounds always cover those of its members or children: widening goes up the tree at once.
//! Narrowing waits in `loose`. A node shares its pivot with one child, which never leaves it, so no
//! inner node is empty. Seating a user costs one score for each child along one path from the root.

use std::collections::BTreeSet;
use std::ops::Range;

use hashbrown::HashMap;

use super::UpkeepBudget;
use super::bounds::Bounds;
use super::cost::{Model, Portrait, SCORE_STEPS};
use crate::engine::network::UserIx;
use crate::engine::storage::entry;

/// Nodes are numbered level by level, from the leaves up.
pub type NodeIx = usize;

pub struct Node {
    pub bounds: Bounds,
    pub children: Vec<NodeIx>,
    /// Kept in the leaf, so that a scan reads memory in order.
    pub members: Vec<(UserIx, Bounds)>,
    parent: Option<NodeIx>,
    /// The root has none.
    pivot: Option<UserIx>,
    portrait: Portrait,
}

impl Node {
    fn new(pivot: Option<UserIx>, portrait: Portrait) -> Self {
        Self { bounds: Bounds::NONE, children: Vec::new(), members: Vec::new(), parent: None, pivot, portrait }
    }
}

#[derive(Clone, Copy)]
struct Seat {
    leaf: u32,
    position: u32,
}

pub struct Tree {
    pub nodes: Vec<Node>,
    pub levels: Vec<Range<NodeIx>>,
    model: Model,
    seats: Vec<Option<Seat>>,
    pub seated: usize,
    leaf_led_by: HashMap<UserIx, NodeIx>,
    /// Nodes whose bounds may be wider than they need be.
    loose: BTreeSet<NodeIx>,
    /// Nodes that another parent may now suit better.
    restless: BTreeSet<NodeIx>,
}

impl Default for Tree {
    /// A root that is the only leaf.
    fn default() -> Self {
        let mut tree = Self::of_leaves(&[], Model::default());
        tree.add_root();
        tree
    }
}

impl Tree {
    pub fn of_leaves(pivots: &[(UserIx, Portrait)], model: Model) -> Self {
        let (nodes, levels, seats, loose, restless) = Default::default();
        let leaf_led_by = pivots.iter().map(|(user, _)| *user).zip(0..).collect();
        Self { nodes, levels, model, seats, seated: 0, leaf_led_by, loose, restless }.with_level(pivots, [].into_iter())
    }

    /// Adds a level. `homes` gives each node of the level below a position in it.
    pub fn with_level(mut self, pivots: &[(UserIx, Portrait)], homes: impl Iterator<Item = usize>) -> Self {
        self.add_level(pivots.iter().map(|(user, portrait)| Node::new(Some(*user), portrait.clone())), homes);
        self
    }

    pub fn add_root(&mut self) {
        self.add_level([Node::new(None, Portrait::BLANK)].into_iter(), std::iter::repeat(0));
    }

    fn add_level(&mut self, nodes: impl Iterator<Item = Node>, homes: impl Iterator<Item = usize>) {
        let first = self.nodes.len();
        self.nodes.extend(nodes);
        for (child, home) in self.levels.last().cloned().into_iter().flatten().zip(homes) {
            self.adopt(first + home, child);
        }
        self.levels.extend(Some(first..self.nodes.len()).filter(|level| !level.is_empty()));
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
        while let Some(node) = next.map(|node| &mut self.nodes[node]).filter(|node| !node.bounds.covers(bounds)) {
            node.bounds = node.bounds.with(bounds);
            next = node.parent;
        }
    }

    /// Puts a user in the leaf that suits them, or updates them where they are. Says whether they migrated.
    pub fn seat(&mut self, user: UserIx, portrait: &Portrait, steps: &mut UpkeepBudget) -> bool {
        let seat = self.seats.get(user.index()).copied().flatten();
        let now = seat.map(|seat| seat.leaf as NodeIx);
        let leaf = match self.leaf_led_by.get(&user) {
            Some(&leaf) => {
                self.follow_pivot(leaf, portrait);
                leaf
            }
            None => {
                let (best, quality) = self.descend(portrait, steps);
                let to_beat =
                    |leaf: NodeIx| self.model.quality(portrait, &self.nodes[leaf].portrait) + self.model.margin;
                now.filter(|&now| quality <= to_beat(now)).unwrap_or(best)
            }
        };
        if let Some(seat) = seat.filter(|_| now == Some(leaf)) {
            let Node { members, bounds, .. } = &mut self.nodes[leaf];
            let old = std::mem::replace(&mut members[seat.position as usize].1, portrait.bounds.clone());
            if bounds.may_narrow(&old, &portrait.bounds) {
                self.loose.insert(leaf);
            }
        } else {
            self.unseat(user);
            let members = &mut self.nodes[leaf].members;
            // Members are most of the index, so they grow by less than a vector's doubling.
            if members.len() == members.capacity() {
                members.reserve_exact(4 + members.len() / 4);
            }
            *entry(&mut self.seats, user) = Some(Seat { leaf: leaf as u32, position: members.len() as u32 });
            members.push((user, portrait.bounds.clone()));
            self.seated += 1;
        }
        self.widen(leaf, &portrait.bounds);
        now.is_some_and(|now| now != leaf)
    }

    pub fn unseat(&mut self, user: UserIx) {
        let Some(seat) = self.seats.get_mut(user.index()).and_then(Option::take) else { return };
        let members = &mut self.nodes[seat.leaf as usize].members;
        members.swap_remove(seat.position as usize);
        if let Some((moved, _)) = members.get(seat.position as usize) {
            self.seats[moved.index()] = Some(seat);
        }
        if members.len() * 2 < members.capacity() {
            members.shrink_to(members.len() + members.len() / 4);
        }
        self.seated -= 1;
        self.loose.insert(seat.leaf as NodeIx);
    }

    /// The leaf that is reached by taking the most suitable child at each level, and how well it suits.
    fn descend(&self, portrait: &Portrait, steps: &mut UpkeepBudget) -> (NodeIx, f32) {
        let mut best = (self.root(), 0.0);
        while let children = &self.nodes[best.0].children
            && let Some(child) = self.model.best(portrait, children.iter().map(|&it| (it, &self.nodes[it].portrait)))
        {
            steps.spend(children.len() * SCORE_STEPS);
            best = child;
        }
        best
    }

    /// Gives a pivot's new portrait to their leaf, and to the nodes above that share the pivot.
    fn follow_pivot(&mut self, leaf: NodeIx, portrait: &Portrait) {
        let (pivot, mut next) = (self.nodes[leaf].pivot, Some(leaf));
        while let Some(node) = next.filter(|&node| self.nodes[node].pivot == pivot) {
            self.nodes[node].portrait = portrait.clone();
            self.restless.extend(self.nodes[node].children.iter().copied().chain([node]));
            next = self.nodes[node].parent;
        }
    }

    /// Moves nodes to parents that suit them better by the margin, and returns how many it moved.
    pub fn regroup(&mut self, steps: &mut UpkeepBudget) -> u64 {
        let (model, mut moved) = (self.model.for_nodes(), 0);
        while steps.remain()
            && let Some(child) = self.restless.pop_first()
        {
            let Node { parent, pivot, portrait, .. } = &self.nodes[child];
            let Some(parent) = parent.filter(|&parent| self.nodes[parent].pivot != *pivot) else { continue };
            let level = self.levels.iter().find(|level| level.contains(&parent)).cloned().unwrap_or_default();
            steps.spend(level.len() * SCORE_STEPS);
            let to_beat = model.quality(portrait, &self.nodes[parent].portrait) + model.margin;
            let best = model.best(portrait, level.map(|node| (node, &self.nodes[node].portrait)));
            if let Some((better, _)) = best.filter(|&(_, quality)| quality > to_beat) {
                self.nodes[parent].children.retain(|&other| other != child);
                self.loose.insert(parent);
                self.adopt(better, child);
                moved += 1;
            }
        }
        moved
    }

    /// Narrows loose bounds, from the leaves up.
    pub fn tighten(&mut self, steps: &mut UpkeepBudget) {
        while steps.remain()
            && let Some(node) = self.loose.pop_first()
        {
            let exact = self.exact_bounds(node);
            let Node { bounds, members, children, parent, .. } = &mut self.nodes[node];
            steps.spend(100 + 10 * (members.len() + children.len()));
            if std::mem::replace(bounds, exact) != *bounds {
                self.loose.extend(*parent);
            }
        }
    }

    pub fn exact_bounds(&self, node: NodeIx) -> Bounds {
        let Node { members, children, .. } = &self.nodes[node];
        let parts = members.iter().map(|(_, bounds)| bounds).chain(children.iter().map(|&it| &self.nodes[it].bounds));
        parts.fold(Bounds::NONE, |all, part| all.with(part))
    }

    pub fn is_at_rest(&self) -> bool {
        self.loose.is_empty() && self.restless.is_empty()
    }

    pub fn bytes(&self) -> usize {
        let members: usize = self.nodes.iter().map(|node| node.members.capacity()).sum();
        members * size_of::<(UserIx, Bounds)>() + size_of_val(&self.nodes[..]) + size_of_val(&self.seats[..])
    }
}
