//! Builds a contraction hierarchy (Geisberger et al., 2008) over undirected roads.
//!
//! Junctions are removed one at a time, least important first. Shortcuts between a junction's
//! neighbours keep every remaining distance as it was. Afterwards each shortest path can be taken
//! as a climb to its most important junction and a descent from it. The order affects only speed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Longer than any shortest path, and small enough that two can be added.
pub const UNREACHABLE: u32 = u32::MAX / 2;

/// How many junctions a search for a detour may settle. Giving up costs only a needless shortcut.
const ESTIMATE_EFFORT: usize = 20;
const CONTRACT_EFFORT: usize = 200;
/// Above this many neighbours, a junction is put off without counting its shortcuts.
const CROWDED: usize = 48;

/// A road or shortcut, seen from one end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct RoadArc {
    pub length: u32,
    pub to: u32,
}

/// Dijkstra's algorithm, with arrays that are reused between searches.
#[derive(Default)]
struct Frontier {
    lengths: Vec<u32>,
    touched: Vec<u32>,
    /// A length above a junction in one word, so that one comparison orders them.
    heap: BinaryHeap<Reverse<u64>>,
}

impl Frontier {
    fn reset(&mut self, junctions: usize) {
        for junction in self.touched.drain(..) {
            self.lengths[junction as usize] = UNREACHABLE;
        }
        self.lengths.resize(junctions.max(self.lengths.len()), UNREACHABLE);
        self.heap.clear();
    }

    /// The shortest length found so far.
    fn length(&self, junction: u32) -> u32 {
        self.lengths[junction as usize]
    }

    fn offer(&mut self, to: u32, length: u32) {
        let best = &mut self.lengths[to as usize];
        if length < *best {
            if *best == UNREACHABLE {
                self.touched.push(to);
            }
            *best = length;
            self.heap.push(Reverse(u64::from(length) << 32 | u64::from(to)));
        }
    }

    /// Takes the nearest junction that has not been settled.
    fn settle(&mut self) -> Option<RoadArc> {
        while let Some(Reverse(key)) = self.heap.pop() {
            let arc = RoadArc { length: (key >> 32) as u32, to: key as u32 };
            // A junction stays in the heap under its old length when a shorter one is offered.
            if arc.length == self.lengths[arc.to as usize] {
                return Some(arc);
            }
        }
        None
    }
}

struct Contraction {
    arcs: Vec<Vec<RoadArc>>,
    /// How many layers of removed junctions lie beneath each junction.
    depth: Vec<i64>,
    frontier: Frontier,
    shortcuts: Vec<(u32, RoadArc)>,
}

impl Contraction {
    /// Lists the shortcuts that removing `via` needs: one for each two neighbours with no other way as short.
    fn find_shortcuts(&mut self, via: u32, effort: usize) {
        let Self { arcs, frontier, shortcuts, .. } = self;
        shortcuts.clear();
        let around = &arcs[via as usize];
        for (i, from) in around.iter().enumerate() {
            let targets = &around[i + 1..];
            let Some(longest) = targets.iter().map(|arc| from.length + arc.length).max() else { break };
            let needed = |frontier: &Frontier, arc: &RoadArc| from.length + arc.length < frontier.length(arc.to);
            frontier.reset(arcs.len());
            frontier.offer(from.to, 0);
            for _ in 0..effort {
                let Some(here) = frontier.settle() else { break };
                for arc in &arcs[here.to as usize] {
                    if arc.to != via && here.length + arc.length <= longest {
                        frontier.offer(arc.to, here.length + arc.length);
                    }
                }
                if !targets.iter().any(|arc| here.length <= from.length + arc.length && needed(frontier, arc)) {
                    break;
                }
            }
            for arc in targets.iter().filter(|arc| needed(frontier, arc)) {
                shortcuts.push((from.to, RoadArc { length: from.length + arc.length, to: arc.to }));
            }
        }
    }

    /// Low for a junction whose removal thins the graph and keeps the hierarchy shallow.
    fn importance(&mut self, junction: u32) -> i64 {
        let degree = self.arcs[junction as usize].len();
        let added = if degree > CROWDED {
            degree * degree / 2
        } else {
            self.find_shortcuts(junction, ESTIMATE_EFFORT);
            self.shortcuts.len()
        };
        (400 * added / degree.max(1)) as i64 + 100 * self.depth[junction as usize]
    }

    /// Removes a junction, and returns its arcs to those that remain.
    fn remove(&mut self, junction: u32) -> Vec<RoadArc> {
        self.find_shortcuts(junction, CONTRACT_EFFORT);
        let upward = std::mem::take(&mut self.arcs[junction as usize]);
        for arc in &upward {
            self.arcs[arc.to as usize].retain(|back| back.to != junction);
            self.depth[arc.to as usize] = self.depth[arc.to as usize].max(self.depth[junction as usize] + 1);
        }
        for &(a, RoadArc { length, to: b }) in &self.shortcuts {
            for (from, to) in [(a, b), (b, a)] {
                let arcs = &mut self.arcs[from as usize];
                match arcs.iter_mut().find(|arc| arc.to == to) {
                    Some(arc) => arc.length = arc.length.min(length),
                    None => arcs.push(RoadArc { length, to }),
                }
            }
        }
        upward
    }
}

/// Returns the junctions from most to least important, each with its arcs to more important ones.
/// `arcs` lists each road from both ends, with no loops, no repeats and no length above [`UNREACHABLE`].
pub fn contract(arcs: Vec<Vec<RoadArc>>) -> Vec<(u32, Vec<RoadArc>)> {
    let count = arcs.len();
    let mut graph = Contraction { arcs, depth: vec![0; count], frontier: Frontier::default(), shortcuts: Vec::new() };
    let mut queue: BinaryHeap<_> = (0..count as u32).map(|it| Reverse((graph.importance(it), it))).collect();
    let mut stale = vec![false; count];
    let mut order = Vec::with_capacity(count);
    while let Some(Reverse((_, junction))) = queue.pop() {
        // Importance is brought up to date only when a junction reaches the front.
        if std::mem::take(&mut stale[junction as usize]) {
            queue.push(Reverse((graph.importance(junction), junction)));
            continue;
        }
        let upward = graph.remove(junction);
        for arc in upward.iter() {
            stale[arc.to as usize] = true;
        }
        order.push((junction, upward));
    }
    // Removed junctions of one depth do not touch, so sorting by it keeps every arc pointing up, and
    // lets a sweep work on neighbours in the array without waiting for each other.
    order.sort_by_key(|(junction, upward)| (Reverse(graph.depth[*junction as usize]), upward.len(), *junction));
    order
}
