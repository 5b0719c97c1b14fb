//! A city's streets and places: square neighbourhoods on an uneven grid, with a river and few bridges.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_distr::StandardNormal;

use super::Random;
use super::names::{self, KINDS, STATION};
use super::world::{Point, World};
use crate::engine::model::Place;

const PLACES_PER_NEIGHBOURHOOD: usize = 125;
/// Blocks along a neighbourhood's side.
const BLOCKS: usize = 8;
const BLOCK_M: f64 = 125.0;
/// Every so many north-south streets is an avenue, which has no gaps. The avenues keep the grid connected.
const AVENUE_EVERY: usize = 4;

/// Where a city's places are, and how much each is liked.
pub struct Town {
    /// Neighbourhoods along the city's side.
    side: usize,
    /// Each neighbourhood's places.
    pub neighbourhoods: Vec<Vec<u32>>,
    /// Each place's position in [`KINDS`].
    pub kinds: Vec<usize>,
    pub appeal: Vec<f64>,
}

impl Town {
    /// Adds roads and places to `world`. Every neighbourhood gets at least one place.
    pub fn new(places: usize, world: &mut World, random: &mut Random) -> Self {
        let side = ((places / PLACES_PER_NEIGHBOURHOOD).isqrt()).max(2);
        let streets = lay_streets(side, world, random);
        let mut town = Self { side, neighbourhoods: vec![Vec::new(); side * side], kinds: vec![], appeal: vec![] };
        let kinds: Vec<_> = (0..KINDS.len()).flat_map(|kind| vec![kind; KINDS[kind].weight as usize]).collect();
        let mut named = [0; KINDS.len()];
        for place in 0..places.max(8 * side * side) {
            let spread_evenly = place < 8 * side * side || random.random_bool(0.7);
            let area = if spread_evenly { place % (side * side) } else { town.central(random) };
            let street = streets[area][random.random_range(..streets[area].len())];
            let [a, b] = world.roads[street].map(|junction| world.junctions[junction as usize]);
            let Point(x, y) = a.towards(b, random.random());
            let door = Point(x + random.random_range(-12.0..12.0), y + random.random_range(-12.0..12.0));
            let kind = kinds[random.random_range(..kinds.len())];
            let mut keywords = vec![KINDS[kind].keyword, KINDS[kind].family];
            keywords.extend(["terrace", "late", "vegan", "cheap"].choose(random).filter(|_| random.random_bool(0.3)));
            world.places.push(Place::new(names::place(&KINDS[kind], named[kind]), door.position(), keywords));
            named[kind] += 1;
            town.neighbourhoods[area].push(place as u32);
            town.kinds.push(kind);
            town.appeal.push(heavy_tail(1.5, 300.0, random) * if kind == STATION { 10.0 } else { 1.0 });
        }
        town
    }

    /// A neighbourhood, most likely one near the centre.
    pub fn central(&self, random: &mut Random) -> usize {
        self.near(self.side / 2 * (self.side + 1), self.side as f64 / 6.0, random)
    }

    /// A neighbourhood about `spread` neighbourhoods from `area`.
    pub fn near(&self, area: usize, spread: f64, random: &mut Random) -> usize {
        let mut shift = |at: usize| {
            let moved = at as f64 + spread * random.sample::<f64, _>(StandardNormal);
            (moved.round() as usize).min(self.side - 1)
        };
        shift(area / self.side) * self.side + shift(area % self.side)
    }

    /// A place in a neighbourhood that `suits`, chosen by appeal.
    pub fn pick(&self, area: usize, suits: impl Fn(u32) -> bool, random: &mut Random) -> Option<u32> {
        let weight = |&place: &u32| if suits(place) { self.appeal[place as usize] } else { 0.0 };
        self.neighbourhoods[area].choose_weighted(random, weight).ok().copied()
    }
}

/// A number from 1 to `most`, above `x` with probability `x` to the power of minus `shape`.
pub fn heavy_tail(shape: f64, most: f64, random: &mut Random) -> f64 {
    (1.0 - random.random::<f64>()).powf(-1.0 / shape).min(most)
}

/// Returns each neighbourhood's streets.
fn lay_streets(side: usize, world: &mut World, random: &mut Random) -> Vec<Vec<usize>> {
    let across = side * BLOCKS;
    let river_after = (across * 2 / 5).max(AVENUE_EVERY);
    let mut streets = vec![Vec::new(); side * side];
    for (row, column) in (0..across * across).map(|junction| (junction / across, junction % across)) {
        let mut metres = |at: usize| (at as f64 + random.random_range(0.0..0.35)) * BLOCK_M;
        let bank = if column > river_after { BLOCK_M } else { 0.0 };
        world.junctions.push(Point(metres(column) + bank, metres(row)));
        let here = (row * across + column) as u32;
        let east = column + 1 < across && (column != river_after || row % (2 * BLOCKS) == BLOCKS / 2);
        let north = row + 1 < across && (column % AVENUE_EVERY == 0 || random.random_bool(0.8));
        for there in [east.then_some(here + 1), north.then_some(here + across as u32)].into_iter().flatten() {
            if column != river_after || there != here + 1 {
                streets[row / BLOCKS * side + column / BLOCKS].push(world.roads.len());
            }
            world.roads.push([here, there]);
        }
    }
    streets
}
