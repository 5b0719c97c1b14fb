//! A table of rounded distances from every site to some hundreds of pivots.
//!
//! A site stands within a known radius of its nearest pivot, so the table bounds any distance to the
//! site from both sides. That settles most comparisons of a mean distance with a limit, at the cost
//! of adding 16-bit numbers. It affects only speed.

use std::sync::Arc;

use rayon::prelude::*;

use super::hierarchy::LANES;
use super::parts::divide;
use super::{Distances, SiteIx};

/// Not a power of two, or one column of every row would compete for the same few cache lines.
const MOST_PIVOTS: usize = 1008;
const MOST_BYTES: usize = 48 << 20;
const SITES_PER_PIVOT: usize = 8;
/// The entry for a pivot that cannot be reached.
const APART: u16 = u16::MAX;
/// Covers the rounding of lengths, which can break the triangle inequality by a few units.
pub const ROUNDING: u64 = 8;

/// The pivot nearest a site.
#[derive(Clone, Copy)]
pub struct Cell {
    pub pivot: u32,
    /// At least the distance between them.
    pub radius: u64,
}

#[derive(Clone, Default)]
pub struct Cells {
    pivots: Vec<SiteIx>,
    /// The length that 1 stands for in the table. Entries are rounded down.
    pub quantum: u64,
    /// One row for each site, and one column for each pivot. Near pivots have near columns.
    table: Arc<Vec<u16>>,
    /// The rows of the sites added since. They are apart, so that adding to a copy does not copy the table.
    added: Vec<Arc<[u16]>>,
    cells: Vec<Option<Cell>>,
    built_for: usize,
}

impl Cells {
    pub fn build(distances: &Distances) -> Self {
        let count = distances.sites.len();
        let wanted = count.div_ceil(SITES_PER_PIVOT).min(MOST_PIVOTS).min(MOST_BYTES / 2 / count.max(1)).max(1);
        // Pivots are thus as dense as places are.
        let mut pivots = Vec::new();
        divide(distances, &mut Vec::from_iter(0..count as u32), wanted, &mut |_, middle| pivots.push(middle));
        let quantum = distances.span() / u64::from(APART - 1) + 1;
        let mut table = vec![0; count * pivots.len()];
        let width = pivots.len().max(1);
        let mut lengths = Vec::new();
        for (chunk, pivots) in pivots.chunks(LANES).enumerate() {
            let sweep = distances.sweep(pivots, &mut lengths);
            table.par_chunks_mut(width).enumerate().with_min_len(1024).for_each(|(site, row)| {
                let entries = row[chunk * LANES..].iter_mut().take(LANES);
                for (entry, length) in entries.zip(sweep.to(site as u32)) {
                    *entry = entry_for(length, quantum);
                }
            });
        }
        let mut cells = Self { quantum, table: Arc::new(table), pivots, built_for: count, ..Self::default() };
        cells.cells = (0..count as u32).into_par_iter().map(|site| cells.nearest(site)).collect();
        cells
    }

    /// The row of the newest site, or `None` if the table should be built again to take it.
    pub fn next_row(&self, distances: &Distances) -> Option<Vec<u16>> {
        let site = self.cells.len() as SiteIx;
        if self.cells.len() >= 2 * self.built_for {
            return None;
        }
        distances.measuring_from(site, |measure| {
            let entry = |&pivot| match measure(pivot) {
                Some(length) => Some(entry_for(Some(length), self.quantum)).filter(|&entry| entry != APART),
                None => Some(APART),
            };
            self.pivots.iter().map(entry).collect()
        })
    }

    pub fn push(&mut self, row: Vec<u16>) {
        self.added.push(row.into());
        self.cells.push(self.nearest(self.cells.len() as SiteIx));
    }

    fn nearest(&self, site: SiteIx) -> Option<Cell> {
        let row = self.row(site);
        let least = row.iter().copied().min().filter(|&entry| entry != APART)?;
        let pivot = row.iter().position(|&entry| entry == least)? as u32;
        Some(Cell { pivot, radius: (u64::from(least) + 1) * self.quantum + ROUNDING })
    }

    /// A site's cell, unless no pivot can be reached from it.
    pub fn cell(&self, site: SiteIx) -> Option<Cell> {
        self.cells[site as usize]
    }

    #[inline]
    pub fn row(&self, site: SiteIx) -> &[u16] {
        match (site as usize).checked_sub(self.built_for) {
            Some(later) => &self.added[later],
            None => &self.table[site as usize * self.pivots.len()..][..self.pivots.len()],
        }
    }
}

fn entry_for(length: Option<u64>, quantum: u64) -> u16 {
    length.map_or(APART, |length| (length / quantum).min(APART.into()) as u16)
}
