//! Makes the labels of up to [`LANES`] points in one search up the hierarchy.
//!
//! Points that lie near each other climb to nearly the same junctions, so all their labels cost little more than one.

use std::cell::RefCell;
use std::collections::BinaryHeap;

use multiversion::multiversion;

use super::contraction::{RoadArc, UNREACHABLE};
use super::hierarchy::{Hierarchy, LANES, Label, LaneLengths, UNREACHED, relaxed};

thread_local! {
    static CLIMB: RefCell<Climb> = RefCell::default();
}

/// One search, with arrays that are reused by the next.
#[derive(Default)]
struct Climb {
    /// Each junction's position in `lengths`. Those that are not reached share the first.
    positions: Vec<u32>,
    /// The shortest ways found so far.
    lengths: Vec<LaneLengths>,
    reached: Vec<u32>,
    /// The least important comes first, so every climb to a junction is known when its turn comes.
    queue: BinaryHeap<u32>,
    /// The junctions that may be in some label, with the climb to each.
    hubs: Vec<(u32, [u32; LANES])>,
}

impl Climb {
    fn reset(&mut self, junctions: usize) {
        for junction in self.reached.drain(..) {
            self.positions[junction as usize] = 0;
        }
        self.positions.resize(junctions.max(self.positions.len()), 0);
        self.lengths.clear();
        self.lengths.push(UNREACHED);
        self.hubs.clear();
    }

    #[inline(always)]
    fn reach(&mut self, junction: u32) -> &mut [u32; LANES] {
        let position = &mut self.positions[junction as usize];
        if *position == 0 {
            *position = self.lengths.len() as u32;
            self.lengths.push(UNREACHED);
            self.reached.push(junction);
            self.queue.push(junction);
        }
        &mut self.lengths[*position as usize].0
    }

    /// Takes the ways down to a junction into account. Where one is shorter than the climb to it, it is on no shortest
    /// climb, and that lane of `climb` is struck out.
    #[inline(always)]
    fn compare_with_descents(&mut self, junction: u32, upward: &[RoadArc], climb: [u32; LANES]) -> [u32; LANES] {
        let mut best = *self.reach(junction);
        for arc in upward {
            best = relaxed(best, &self.lengths[self.positions[arc.to as usize] as usize].0, arc);
        }
        *self.reach(junction) = best;
        std::array::from_fn(|lane| if best[lane] < climb[lane] { UNREACHABLE } else { climb[lane] })
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn find_hubs(hierarchy: &Hierarchy, search: &mut Climb) {
    while let Some(junction) = search.queue.pop() {
        let (upward, climb) = (hierarchy.upward(junction), *search.reach(junction));
        let climb = search.compare_with_descents(junction, upward, climb);
        if climb != UNREACHED.0 {
            search.hubs.push((junction, climb));
            for arc in upward {
                let above = search.reach(arc.to);
                *above = relaxed(*above, &climb, arc);
            }
        }
    }
    // More is known of the junctions above by now.
    for at in (0..search.hubs.len()).rev() {
        let (junction, climb) = search.hubs[at];
        search.hubs[at].1 = search.compare_with_descents(junction, hierarchy.upward(junction), climb);
    }
    search.hubs.retain(|(_, climb)| *climb != UNREACHED.0);
}

/// Each point is given by its ways to a junction.
pub fn labels<'a>(hierarchy: &Hierarchy, points: impl ExactSizeIterator<Item = &'a [RoadArc]>) -> Vec<Label> {
    CLIMB.with_borrow_mut(|search| {
        search.reset(hierarchy.junctions());
        let lanes = 0..points.len();
        for (lane, exits) in points.enumerate() {
            for exit in exits {
                let length = &mut search.reach(exit.to)[lane];
                *length = exit.length.min(*length);
            }
        }
        find_hubs(hierarchy, search);

        let mut label = Vec::new();
        let label_of = |lane: usize| {
            let hubs = search.hubs.iter().map(|(to, climb)| RoadArc { length: climb[lane], to: *to });
            label.clear();
            label.extend(hubs.filter(|hub| hub.length < UNREACHABLE));
            label.sort_unstable_by_key(|hub| hub.length);
            Label::from(&label[..])
        };
        lanes.map(label_of).collect()
    })
}
