//! Random worlds, and the definition of a community written for plainness, to check the engine against.

mod member_states;
mod oracle;
mod scene;
mod test_data;

use rand::SeedableRng;

pub use self::member_states::MemberStates;
pub use self::oracle::Oracle;
pub use self::scene::Scene;
pub use self::test_data::{Size, TestData, hour};

pub type Rng = rand_pcg::Pcg64;

/// Runs a check once for each seed below `count`, and names the seed if it fails.
/// `REGULARS_TEST_SCALE=100` tries a hundred times as many.
pub fn for_seeds(count: u64, mut check: impl FnMut(&mut Rng)) {
    struct Report(u64);
    impl Drop for Report {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("failed with seed {}", self.0);
            }
        }
    }
    let scale = std::env::var("REGULARS_TEST_SCALE").ok().and_then(|scale| scale.parse().ok()).unwrap_or(1);
    for seed in 0..count * scale {
        let _report = Report(seed);
        check(&mut Rng::seed_from_u64(seed));
    }
}
