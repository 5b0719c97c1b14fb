//! The distance oracle: exact distances between places, and whether a user is too far from one.
//!
//! A *site* is where a place stands. The distance between two sites is their two access legs and the
//! way between their anchors, which is by road, or by great circle where there is no map. Lengths
//! are whole units, rounded down once when the network is built, so sums do not depend on their order.

mod cells;
mod contraction;
mod hierarchy;
mod labelling;
mod parts;
mod roads;
mod sphere;
#[cfg(test)]
mod tests;
mod too_far;

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use self::cells::Cells;
use self::contraction::{RoadArc, UNREACHABLE};
use self::hierarchy::{LANES, Label, LaneLengths};
use self::parts::divide;
use self::roads::{Anchor, whole_units};
pub use self::roads::{Road, Roads};
use self::sphere::Point;
pub use self::sphere::great_circle_m;
pub use self::too_far::VisitedPlaces;
use crate::engine::model::Position;

/// Sites are numbered in order of arrival.
pub type SiteIx = u32;

/// Up to this many sites get their labels when the network is built. More get them on first use.
const MOST_EAGER_LABELS: usize = 100_000;

/// Where a place is said to be: its position, and the junction that it sits on, if any.
pub type Address = (Position, Option<u32>);

#[derive(Clone)]
struct Site {
    position: Position,
    junction: Option<u32>,
    point: Point,
    anchor: Option<Anchor>,
    /// Its number in `Distances::neighbourhoods`. A site that was added later has none.
    neighbourhood: Option<u32>,
    label: OnceLock<Label>,
}

/// What every mean distance reads of a site, kept apart so that it stays in cache.
#[derive(Clone, Copy)]
struct Access {
    leg: u64,
    /// Sites are a finite distance apart exactly when this is equal.
    component: u32,
}

#[derive(Clone, Default)]
pub struct Distances {
    roads: Option<Arc<Roads>>,
    sites: Vec<Site>,
    access: Vec<Access>,
    /// Up to [`LANES`] sites each, which lie near each other and are labelled together.
    neighbourhoods: Arc<[Box<[SiteIx]>]>,
    cells: Cells,
}

impl Distances {
    /// The sites are numbered in the order of `addresses`.
    pub fn new(roads: Option<Arc<Roads>>, addresses: &[Address]) -> Self {
        let mut distances = Self { roads, ..Self::default() };
        let located = addresses.par_iter().enumerate().map(|(site, &address)| distances.locate(site as u32, address));
        (distances.sites, distances.access) = located.unzip();
        if distances.roads.is_some() {
            distances.find_neighbourhoods();
        }
        if addresses.len() <= MOST_EAGER_LABELS {
            distances.neighbourhoods.par_iter().for_each(|sites| _ = distances.label(sites[0]));
        }
        distances.cells = Cells::build(&distances);
        distances
    }

    fn find_neighbourhoods(&mut self) {
        let (count, mut found) = (self.sites.len(), Vec::<Box<[SiteIx]>>::new());
        divide(self, &mut Vec::from_iter(0..count as u32), count.div_ceil(LANES), &mut |part, _| {
            found.push(part.into())
        });
        for (sites, number) in found.iter().zip(0..) {
            for &site in sites {
                self.sites[site as usize].neighbourhood = Some(number);
            }
        }
        self.neighbourhoods = found.into();
    }

    /// Makes the labels that there are once more, for a benchmark to time, and returns the bytes that they take.
    pub fn remake_labels(&self) -> usize {
        let labelled =
            self.neighbourhoods.par_iter().filter(|sites| self.sites[sites[0] as usize].label.get().is_some());
        labelled.flat_map_iter(|sites| self.make_labels(sites)).map(|label| size_of_val(&*label)).sum()
    }

    pub fn add(&mut self, address: Address) -> SiteIx {
        let number = self.sites.len() as SiteIx;
        let (site, access) = self.locate(number, address);
        self.sites.push(site);
        self.access.push(access);
        match self.cells.next_row(self) {
            Some(row) => self.cells.push(row),
            None => self.cells = Cells::build(self),
        }
        number
    }

    /// The oracle for some of these sites, numbered in the order given.
    pub fn only(&self, sites: impl Iterator<Item = SiteIx>) -> Self {
        Self::new(self.roads.clone(), &sites.map(|site| self.address(site)).collect::<Vec<_>>())
    }

    fn locate(&self, number: SiteIx, (position, junction): Address) -> (Site, Access) {
        let (anchor, component, leg_m) = match (&self.roads, junction) {
            (None, _) => (None, 0, 0.0),
            (Some(roads), Some(junction)) => {
                let (anchor, component) = roads.at_junction(junction);
                (Some(anchor), component, 0.0)
            }
            (Some(roads), None) => match roads.snap(position) {
                Some((anchor, component, leg_m)) => (Some(anchor), component, leg_m),
                None => (None, roads.positions.len() as u32 + number, 0.0),
            },
        };
        let site = Site {
            position,
            junction,
            point: Point::at(position),
            anchor,
            neighbourhood: None,
            label: OnceLock::new(),
        };
        (site, Access { leg: whole_units(leg_m, self.units_per_metre()), component })
    }

    pub fn roads(&self) -> Option<&Roads> {
        self.roads.as_deref()
    }

    pub fn site_count(&self) -> usize {
        self.sites.len()
    }

    pub fn address(&self, site: SiteIx) -> Address {
        (self.sites[site as usize].position, self.sites[site as usize].junction)
    }

    pub fn leg_m(&self, site: SiteIx) -> f64 {
        self.access[site as usize].leg as f64 / self.units_per_metre()
    }

    /// The distance between two sites, which is infinite where no road joins them.
    pub fn metres(&self, from: SiteIx, to: SiteIx) -> f64 {
        self.mean_metres(&self.visited_places([from].into_iter()), to)
    }

    /// A site's rounded distances to the table's pivots.
    pub fn to_pivots(&self, site: SiteIx) -> &[u16] {
        self.cells.row(site)
    }

    /// The least distance between two sites whose entries for one pivot differ by this much.
    pub fn least_metres(&self, difference: f64) -> f64 {
        ((difference - 1.0) * self.cells.quantum as f64 - cells::ROUNDING as f64) / self.units_per_metre()
    }

    fn units_per_metre(&self) -> f64 {
        self.roads().map_or(1_000.0, |roads| roads.units_per_metre)
    }

    /// At least the longest finite way between anchors, with a margin for sites that may come.
    fn span(&self) -> u64 {
        let from_first = self.sites.iter().map(|site| site.point.millimetres_to(self.sites[0].point));
        self.roads().map_or_else(|| 4 * from_first.max().unwrap_or(0) + 8, |roads| roads.span.into())
    }

    #[inline]
    fn label(&self, site: SiteIx) -> &[RoadArc] {
        let Site { label, neighbourhood, .. } = &self.sites[site as usize];
        label.get().unwrap_or_else(|| {
            let alone = [site];
            let sites = neighbourhood.map_or(&alone[..], |it| &self.neighbourhoods[it as usize]);
            for (&site, made) in sites.iter().zip(self.make_labels(sites)) {
                // Another thread may have made the same label meanwhile.
                _ = self.sites[site as usize].label.set(made);
            }
            label.get().expect("a site is in its own neighbourhood")
        })
    }

    fn make_labels(&self, sites: &[SiteIx]) -> Vec<Label> {
        let Some(roads) = self.roads() else { return vec![Label::default(); sites.len()] };
        let exits = |&site: &SiteIx| self.sites[site as usize].anchor.as_ref().map_or(&[][..], |it| &it.exits);
        labelling::labels(&roads.hierarchy, sites.iter().map(exits))
    }

    /// Calls `run` with a function that gives the way from this site's anchor to another's, if there is one.
    fn measuring_from<T>(&self, from: SiteIx, run: impl FnOnce(&dyn Fn(SiteIx) -> Option<u64>) -> T) -> T {
        let origin = &self.sites[from as usize];
        let Some(roads) = self.roads() else {
            return run(&|to| Some(origin.point.millimetres_to(self.sites[to as usize].point)));
        };
        roads.hierarchy.measuring_from(self.label(from), |label| {
            run(&|to| {
                let direct = || Some(origin.anchor?.directly_to(self.sites[to as usize].anchor.as_ref()?));
                if to == from { Some(0) } else { finite(direct()?.min(label.distance_to(self.label(to)))) }
            })
        })
    }

    /// Prepares to measure from up to [`LANES`] sites at once. `lengths` is working space.
    fn sweep<'a>(&'a self, from: &'a [SiteIx], lengths: &'a mut Vec<LaneLengths>) -> Sweep<'a> {
        let mut segments = [roads::NO_SEGMENT; LANES];
        if let Some(roads) = self.roads() {
            roads.hierarchy.sweep(from.iter().map(|&site| self.label(site)), lengths);
            for (segment, &site) in segments.iter_mut().zip(from) {
                *segment = self.sites[site as usize].anchor.map_or(roads::NO_SEGMENT, |anchor| anchor.segment);
            }
        }
        Sweep { distances: self, from, segments, lengths }
    }
}

fn finite(length: u32) -> Option<u64> {
    (length < UNREACHABLE).then_some(length.into())
}

/// The ways from a few sites' anchors to everywhere.
struct Sweep<'a> {
    distances: &'a Distances,
    from: &'a [SiteIx],
    segments: [u32; LANES],
    lengths: &'a [LaneLengths],
}

impl Sweep<'_> {
    /// The way from each site to another site's anchor, if there is one.
    fn to(&self, site: SiteIx) -> [Option<u64>; LANES] {
        let sites = &self.distances.sites;
        let target = &sites[site as usize];
        match (self.distances.roads(), &target.anchor) {
            (Some(_), Some(anchor)) => self.by_road(anchor).map(finite),
            (Some(_), None) => [None; LANES],
            (None, _) => std::array::from_fn(|lane| {
                Some(sites[*self.from.get(lane)? as usize].point.millimetres_to(target.point))
            }),
        }
    }

    #[inline(always)]
    fn by_road(&self, anchor: &Anchor) -> [u32; LANES] {
        let [a, b] = anchor.exits;
        let (via_a, via_b) = (&self.lengths[a.to as usize].0, &self.lengths[b.to as usize].0);
        let mut lengths = std::array::from_fn(|lane| (via_a[lane] + a.length).min(via_b[lane] + b.length));
        if anchor.segment != roads::NO_SEGMENT && self.segments.contains(&anchor.segment) {
            for (length, &site) in lengths.iter_mut().zip(self.from) {
                if let Some(origin) = &self.distances.sites[site as usize].anchor {
                    *length = anchor.directly_to(origin).min(*length);
                }
            }
        }
        lengths
    }
}
