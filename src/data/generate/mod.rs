//! Made-up data: a city with habits, and the paper's synthetic sets. The same seed gives the same data.

mod city;
mod habits;
mod names;
mod paper;
mod people;
mod town;
mod world;

pub use city::{City, CitySize};
pub use paper::{Paper, Spread};
pub use world::end_of_history;

type Random = rand_pcg::Pcg64Mcg;

/// Each part draws from its own sequence, so that asking for more queries, say, leaves the rest as it was.
fn random_for(part: &str, seed: u64) -> Random {
    rand::SeedableRng::seed_from_u64(xxhash_rust::xxh3::xxh3_64_with_seed(part.as_bytes(), seed))
}
