//! Whether a user's mean distance to a place is over a limit.
//!
//! The table of [`Cells`](super::cells) settles most pairs. The rest are measured exactly: by labels
//! where a place has few of them, and by a sweep where it has many. All three agree on every pair.

use fixedbitset::FixedBitSet;
use multiversion::multiversion;
use smallvec::SmallVec;

use super::hierarchy::LANES;
use super::roads::{Anchor, whole_units};
use super::{Distances, SiteIx, Sweep};
use crate::engine::storage::fetch;

/// Sums of this many table entries fit in 32 bits.
const MOST_TABLED: usize = 1 << 16;
/// One distance by labels takes about as long as this many vector operations of a sweep.
const LABEL_COST: usize = 200;
const OPERATIONS_PER_STEP: usize = 3;
/// Adding whole stretches of table rows is about this many times quicker, per entry, than picking.
const STRETCH_GAIN: usize = 12;

/// The distinct sites that a user visited.
pub struct VisitedPlaces {
    sites: SmallVec<[SiteIx; 24]>,
    legs: u64,
    /// `None` if there is no site, or some are not connected to each other.
    component: Option<u32>,
}

/// What the table says of the distance to one site, beyond the distance to its pivot.
#[derive(Clone, Copy)]
struct Target {
    component: u32,
    pivot: u32,
    leg: i64,
    least: i64,
    most: i64,
}

/// A trail with the total of ways and target legs that it may have, and be near enough.
struct Allowance {
    count: i64,
    room: i64,
    quantum: i64,
}

impl Allowance {
    /// Whether the trail is too far, given its table entries' sum, if the bounds can tell.
    #[inline]
    fn verdict(&self, target: &Target, entries: u32) -> Option<bool> {
        let to_pivot = i64::from(entries) * self.quantum;
        let near = to_pivot + self.count * target.most <= self.room;
        // The target may be on the trail, and then it is 0 from itself rather than two legs.
        let far = to_pivot + self.count * target.least - 2 * target.leg > self.room;
        (near | far).then_some(far)
    }
}

impl Distances {
    pub fn visited_places(&self, sites: impl Iterator<Item = SiteIx>) -> VisitedPlaces {
        let sites: SmallVec<_> = sites.collect();
        let mut access = sites.iter().map(|&site| self.access[site as usize]);
        let legs = access.clone().map(|access| access.leg).sum();
        let first = access.next().map(|access| access.component);
        let component = first.filter(|&first| access.all(|access| access.component == first));
        VisitedPlaces { sites, legs, component }
    }

    /// The mean distance from a trail to a site.
    pub fn mean_metres(&self, trail: &VisitedPlaces, site: SiteIx) -> f64 {
        let total = self.measuring_from(site, |measure| self.total(trail, site, measure));
        total.map_or(f64::INFINITY, |total| total as f64 / trail.sites.len() as f64 / self.units_per_metre())
    }

    /// Whether the mean distance from a trail to a site is over the limit.
    pub fn is_too_far(&self, trail: &VisitedPlaces, site: SiteIx, limit_m: f64) -> bool {
        let target = self.target(site);
        if trail.component != Some(target.component) {
            return true;
        }
        let tabled = trail.sites.len() <= MOST_TABLED;
        let entries = || trail.sites.iter().map(|&from| u32::from(self.cells.row(from)[target.pivot as usize])).sum();
        tabled.then(|| self.allowance(trail, limit_m).verdict(&target, entries())).flatten().unwrap_or_else(|| {
            let total = self.measuring_from(site, |measure| self.total(trail, site, measure));
            total.is_none_or(|total| total > self.most_total(trail, limit_m))
        })
    }

    /// For each site, the positions in `trails` of those that are too far from it.
    pub fn too_far(&self, trails: &[VisitedPlaces], sites: &[SiteIx], limit_m: f64) -> Vec<FixedBitSet> {
        self.too_far_within(trails, sites, limit_m, &mut { u64::MAX }).unwrap_or_default()
    }

    /// The same, paying for the exact measurements out of a search's `steps`. `None` if they are too few.
    pub fn too_far_within(
        &self,
        trails: &[VisitedPlaces],
        sites: &[SiteIx],
        limit_m: f64,
        steps: &mut u64,
    ) -> Option<Vec<FixedBitSet>> {
        let mut far = vec![FixedBitSet::with_capacity(trails.len()); sites.len()];
        let unsettled = self.settle_by_table(trails, sites, limit_m, &mut far);
        let lane_cost = self.roads().map_or(usize::MAX, |roads| roads.hierarchy.sweep_cost() / LANES);
        let cost = |column: &usize| {
            LABEL_COST * unsettled[*column].iter().map(|&row| trails[row as usize].sites.len()).sum::<usize>()
        };
        let open = (0..sites.len()).filter(|&column| !unsettled[column].is_empty());
        let (mut swept, mut labelled): (Vec<_>, Vec<_>) = open.partition(|column| cost(column) > lane_cost);
        let last_group = swept.len() / LANES * LANES;
        if swept[last_group..].iter().map(cost).sum::<usize>() / LANES < lane_cost {
            labelled.extend(swept.drain(last_group..));
        }

        let operations = labelled.iter().map(cost).sum::<usize>() + swept.len().next_multiple_of(LANES) * lane_cost;
        *steps = steps.checked_sub((operations / OPERATIONS_PER_STEP) as u64)?;

        let mut record = |column: usize, row: u32, total: Option<u64>| {
            let most = self.most_total(&trails[row as usize], limit_m);
            far[column].set(row as usize, total.is_none_or(|total| total > most));
        };
        for column in labelled {
            self.measuring_from(sites[column], |measure| {
                for &row in &unsettled[column] {
                    record(column, row, self.total(&trails[row as usize], sites[column], measure));
                }
            });
        }
        // Neighbouring places leave the same users unsettled, so they share a sweep well.
        swept.sort_unstable_by_key(|&column| self.target(sites[column]).pivot);
        let (mut lengths, mut ways) = (Vec::new(), Vec::new());
        for columns in swept.chunks(LANES) {
            let from: Vec<SiteIx> = columns.iter().map(|&column| sites[column]).collect();
            let sweep = self.sweep(&from, &mut lengths);
            ways.clear();
            ways.resize(trails.len(), None);
            for (lane, &column) in columns.iter().enumerate() {
                for &row in &unsettled[column] {
                    let trail = &trails[row as usize];
                    let sums = ways[row as usize].get_or_insert_with(|| sum_ways(&sweep, &trail.sites));
                    record(column, row, Some(self.with_legs(trail, sites[column], sums[lane])));
                }
            }
        }
        Some(far)
    }

    /// Marks the pairs that the table shows too far, and returns for each site the trails that it leaves open.
    fn settle_by_table(
        &self,
        trails: &[VisitedPlaces],
        sites: &[SiteIx],
        limit_m: f64,
        far: &mut [FixedBitSet],
    ) -> Vec<Vec<u32>> {
        let mut unsettled = vec![Vec::new(); sites.len()];
        let targets: Vec<Target> = sites.iter().map(|&site| self.target(site)).collect();
        let pivots = || targets.iter().map(|target| target.pivot as usize);
        let (Some(first), Some(last)) = (pivots().min(), pivots().max()) else { return unsettled };
        let mut sums = vec![0; last + 1 - first];
        for (row, trail) in trails.iter().enumerate() {
            let tabled = trail.sites.len() <= MOST_TABLED;
            let rows = trail.sites.iter().take(MOST_TABLED).map(|&site| &self.cells.row(site)[first..=last]);
            let rows: SmallVec<[&[u16]; 24]> = rows.collect();
            if sums.len() < STRETCH_GAIN * targets.len() {
                add_rows(&rows, &mut sums);
            } else {
                pivots().for_each(|it| sums[it - first] = rows.iter().map(|row| u32::from(row[it - first])).sum());
            }
            let allowance = self.allowance(trail, limit_m);
            for (column, target) in targets.iter().enumerate() {
                match allowance.verdict(target, sums[target.pivot as usize - first]) {
                    _ if trail.component != Some(target.component) => far[column].insert(row),
                    Some(verdict) if tabled => far[column].set(row, verdict),
                    _ => unsettled[column].push(row as u32),
                }
            }
        }
        unsettled
    }

    fn target(&self, site: SiteIx) -> Target {
        let access = self.access[site as usize];
        let (leg, quantum) = (access.leg as i64, self.cells.quantum as i64);
        // Without a pivot, bounds this wide settle only what no finite distance could change.
        let (pivot, radius) = self.cells.cell(site).map_or((0, 1 << 36), |cell| (cell.pivot, cell.radius as i64));
        Target { component: access.component, pivot, leg, least: leg - radius, most: leg + radius + quantum }
    }

    fn allowance(&self, trail: &VisitedPlaces, limit_m: f64) -> Allowance {
        let room = self.most_total(trail, limit_m).min(i64::MAX as u64) as i64 - trail.legs as i64;
        Allowance { count: trail.sites.len() as i64, room, quantum: self.cells.quantum as i64 }
    }

    /// The largest sum of distances whose mean is within the limit.
    fn most_total(&self, trail: &VisitedPlaces, limit_m: f64) -> u64 {
        whole_units(limit_m * trail.sites.len() as f64, self.units_per_metre())
    }

    /// The sum of the distances from a trail to a site, if it is finite.
    fn total(&self, trail: &VisitedPlaces, site: SiteIx, measure: &dyn Fn(SiteIx) -> Option<u64>) -> Option<u64> {
        trail.sites.iter().take(32).for_each(|&from| fetch(self.label(from)));
        let ways = trail.sites.iter().map(|&from| measure(from)).sum::<Option<u64>>()?;
        Some(self.with_legs(trail, site, ways))
    }

    fn with_legs(&self, trail: &VisitedPlaces, site: SiteIx, ways: u64) -> u64 {
        let leg = self.access[site as usize].leg;
        let to_itself = if leg > 0 && trail.sites.contains(&site) { 2 * leg } else { 0 };
        ways + trail.legs + leg * trail.sites.len() as u64 - to_itself
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw", "x86_64+avx2"))]
fn add_rows(rows: &[&[u16]], sums: &mut [u32]) {
    sums.fill(0);
    for row in rows {
        sums.iter_mut().zip(*row).for_each(|(sum, &entry)| *sum += u32::from(entry));
    }
}

/// For each lane, the sum of the ways to these sites. A site with no anchor is reached only from itself.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn sum_ways(sweep: &Sweep<'_>, sites: &[SiteIx]) -> [u64; LANES] {
    let mut sums = [0; LANES];
    for &site in sites {
        let anchor: Option<&Anchor> = sweep.distances.sites[site as usize].anchor.as_ref();
        let ways = anchor.map_or([0; LANES], |anchor| sweep.by_road(anchor));
        sums = std::array::from_fn(|lane| sums[lane] + u64::from(ways[lane]));
    }
    sums
}
