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
use crate::engine::fuel;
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
struct TargetBounds {
    component: u32,
    pivot: u32,
    leg: i64,
    least: i64,
    most: i64,
}

/// The total of ways and target legs that a user's visited places may have, and be near enough.
struct DistanceLimit {
    /// How many places they visited.
    count: i64,
    most_total: i64,
    quantum: i64,
}

impl DistanceLimit {
    /// Whether the user is too far, given their table entries' sum, if the bounds can tell.
    #[inline]
    fn verdict(&self, target: &TargetBounds, entries: i64) -> Option<bool> {
        let to_pivot = entries * self.quantum;
        let near = to_pivot + self.count * target.most <= self.most_total;
        // The target may be among the visited places, and then it is 0 from itself rather than two legs.
        let far = to_pivot + self.count * target.least - 2 * target.leg > self.most_total;
        if near | far { Some(far) } else { None }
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

    /// The mean distance from some visited places to a site.
    pub fn mean_metres(&self, visited: &VisitedPlaces, site: SiteIx) -> f64 {
        if visited.sites.is_empty() {
            return 0.0;
        }
        let total = self.measuring_from(site, |measure| self.total(visited, site, measure));
        total.map_or(f64::INFINITY, |total| total as f64 / visited.sites.len() as f64 / self.units_per_metre())
    }

    /// Whether the mean distance from some visited places to a site is over the limit. With none, it is not.
    pub fn is_too_far(&self, visited: &VisitedPlaces, site: SiteIx, limit_m: f64) -> bool {
        self.is_too_far_by_table(visited, site, limit_m)
            .unwrap_or_else(|| self.is_too_far_by_labels(visited, site, limit_m))
    }

    /// The same, if it can be told without measuring.
    pub fn is_too_far_by_table(&self, visited: &VisitedPlaces, site: SiteIx, limit_m: f64) -> Option<bool> {
        if visited.sites.is_empty() {
            return Some(false);
        }
        let target = self.target(site);
        if visited.component != Some(target.component) {
            return Some(true);
        }
        let entries = visited.sites.iter().map(|&from| self.entry(from, &target)).sum();
        self.limit_for(visited, limit_m).verdict(&target, entries)
    }

    /// Each distance that is measured takes the place of its bounds, until those that are left cannot matter.
    fn is_too_far_by_labels(&self, visited: &VisitedPlaces, site: SiteIx, limit_m: f64) -> bool {
        self.fetch_labels(visited);
        let (target, mut rest) = (self.target(site), self.limit_for(visited, limit_m));
        let mut entries: i64 = visited.sites.iter().map(|&from| self.entry(from, &target)).sum();
        if visited.sites.contains(&site) {
            rest.most_total = rest.most_total.saturating_add(2 * target.leg);
        }
        self.measuring_from(site, |measure| {
            for &from in &visited.sites {
                let Some(way) = measure(from) else { return true };
                rest.count -= 1;
                rest.most_total -= way as i64 + target.leg;
                entries -= self.entry(from, &target);
                if let Some(too_far) = rest.verdict(&target, entries) {
                    return too_far;
                }
            }
            rest.most_total < 0
        })
    }

    #[inline]
    fn entry(&self, from: SiteIx, target: &TargetBounds) -> i64 {
        self.cells.row(from)[target.pivot as usize].into()
    }

    /// For each site, the positions in `users` of those that are too far from it. The exact measurements are paid for out
    /// of a search's `steps`, and `None` says that they are too few.
    pub fn too_far_within(
        &self,
        users: &[VisitedPlaces],
        sites: &[SiteIx],
        limit_m: f64,
        steps: &mut u64,
    ) -> Option<Vec<FixedBitSet>> {
        let mut far = vec![FixedBitSet::with_capacity(users.len()); sites.len()];
        let unsettled = self.settle_by_table(users, sites, limit_m, &mut far);
        let lane_cost = self.roads().map_or(usize::MAX, |roads| roads.hierarchy.sweep_cost() / LANES);
        let cost = |column: &usize| {
            LABEL_COST * unsettled[*column].iter().map(|&row| users[row as usize].sites.len()).sum::<usize>()
        };
        let open = (0..sites.len()).filter(|&column| !unsettled[column].is_empty());
        let (mut swept, mut labelled): (Vec<_>, Vec<_>) = open.partition(|column| cost(column) > lane_cost);
        // A sweep costs the same however few of its lanes are used, so a last, partly filled one may not pay.
        let last_sweep = swept.len() / LANES * LANES;
        if swept[last_sweep..].iter().map(cost).sum::<usize>() / LANES < lane_cost {
            labelled.extend(swept.drain(last_sweep..));
        }

        let operations = labelled.iter().map(cost).sum::<usize>() + swept.len().next_multiple_of(LANES) * lane_cost;
        *steps = steps.checked_sub((operations / OPERATIONS_PER_STEP) as u64)?;

        let mut record = |column: usize, row: u32, total: Option<u64>| {
            let most = self.most_total(&users[row as usize], limit_m);
            far[column].set(row as usize, total.is_none_or(|total| total > most));
        };
        for column in labelled {
            fuel::burn((cost(&column) / OPERATIONS_PER_STEP) as u64);
            self.measuring_from(sites[column], |measure| {
                for &row in &unsettled[column] {
                    record(column, row, self.total(&users[row as usize], sites[column], measure));
                }
            });
        }
        // Neighbouring places leave the same users unsettled, so they share a sweep well.
        swept.sort_unstable_by_key(|&column| self.target(sites[column]).pivot);
        let (mut lengths, mut ways) = (Vec::new(), Vec::new());
        for columns in swept.chunks(LANES) {
            fuel::burn((lane_cost / OPERATIONS_PER_STEP * LANES) as u64);
            let from: Vec<SiteIx> = columns.iter().map(|&column| sites[column]).collect();
            let sweep = self.sweep(&from, &mut lengths);
            ways.clear();
            ways.resize(users.len(), None);
            for (lane, &column) in columns.iter().enumerate() {
                for &row in &unsettled[column] {
                    let visited = &users[row as usize];
                    let sums = ways[row as usize].get_or_insert_with(|| sum_ways(&sweep, &visited.sites));
                    record(column, row, Some(self.with_legs(visited, sites[column], sums[lane])));
                }
            }
        }
        Some(far)
    }

    /// Marks the pairs that the table shows too far, and returns for each site the users that it leaves open.
    fn settle_by_table(
        &self,
        users: &[VisitedPlaces],
        sites: &[SiteIx],
        limit_m: f64,
        far: &mut [FixedBitSet],
    ) -> Vec<Vec<u32>> {
        let mut unsettled = vec![Vec::new(); sites.len()];
        let targets: Vec<TargetBounds> = sites.iter().map(|&site| self.target(site)).collect();
        let pivots = || targets.iter().map(|target| target.pivot as usize);
        let (Some(first), Some(last)) = (pivots().min(), pivots().max()) else { return unsettled };
        let mut sums = vec![0; last + 1 - first];
        for (row, visited) in users.iter().enumerate().filter(|(_, visited)| !visited.sites.is_empty()) {
            let tabled = visited.sites.len() <= MOST_TABLED;
            let rows = visited.sites.iter().take(MOST_TABLED).map(|&site| &self.cells.row(site)[first..=last]);
            let rows: SmallVec<[&[u16]; 24]> = rows.collect();
            if sums.len() < STRETCH_GAIN * targets.len() {
                add_rows(&rows, &mut sums);
            } else {
                for it in pivots() {
                    sums[it - first] = rows.iter().map(|row| u32::from(row[it - first])).sum();
                }
            }
            let limit_for = self.limit_for(visited, limit_m);
            for (column, target) in targets.iter().enumerate() {
                match limit_for.verdict(target, sums[target.pivot as usize - first].into()) {
                    _ if visited.component != Some(target.component) => far[column].insert(row),
                    Some(verdict) if tabled => far[column].set(row, verdict),
                    _ => unsettled[column].push(row as u32),
                }
            }
        }
        unsettled
    }

    fn target(&self, site: SiteIx) -> TargetBounds {
        let access = self.access[site as usize];
        let (leg, quantum) = (access.leg as i64, self.cells.quantum as i64);
        // Without a pivot, bounds this wide settle only what no finite distance could change.
        let (pivot, radius) = self.cells.cell(site).map_or((0, 1 << 36), |cell| (cell.pivot, cell.radius as i64));
        TargetBounds { component: access.component, pivot, leg, least: leg - radius, most: leg + radius + quantum }
    }

    fn limit_for(&self, visited: &VisitedPlaces, limit_m: f64) -> DistanceLimit {
        let most_total = self.most_total(visited, limit_m).min(i64::MAX as u64) as i64 - visited.legs as i64;
        DistanceLimit { count: visited.sites.len() as i64, most_total, quantum: self.cells.quantum as i64 }
    }

    /// The largest sum of distances whose mean is within the limit.
    fn most_total(&self, visited: &VisitedPlaces, limit_m: f64) -> u64 {
        whole_units(limit_m * visited.sites.len() as f64, self.units_per_metre())
    }

    /// The sum of the distances from some visited places to a site, if it is finite.
    fn total(&self, visited: &VisitedPlaces, site: SiteIx, measure: &dyn Fn(SiteIx) -> Option<u64>) -> Option<u64> {
        self.fetch_labels(visited);
        let ways = visited.sites.iter().map(|&from| measure(from)).sum::<Option<u64>>()?;
        Some(self.with_legs(visited, site, ways))
    }

    fn fetch_labels(&self, visited: &VisitedPlaces) {
        for &from in visited.sites.iter().take(32) {
            fetch(self.label(from));
        }
    }

    fn with_legs(&self, visited: &VisitedPlaces, site: SiteIx, ways: u64) -> u64 {
        let leg = self.access[site as usize].leg;
        let to_itself = if leg > 0 && visited.sites.contains(&site) { 2 * leg } else { 0 };
        ways + visited.legs + leg * visited.sites.len() as u64 - to_itself
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw", "x86_64+avx2"))]
fn add_rows(rows: &[&[u16]], sums: &mut [u32]) {
    sums.fill(0);
    for row in rows {
        for (sum, &entry) in sums.iter_mut().zip(*row) {
            *sum += u32::from(entry);
        }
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
