//! Reduces candidates to their kernel.

use hashbrown::HashMap;

use super::candidates::{Candidates, Profile, SeedView};
use super::kernel::{Kernel, Visits};
use super::peel::{Peeler, Subproblem};
use super::rules::Thresholds;
use crate::engine::network::{Network, PlaceIx};
use crate::engine::storage::Lists;

/// Some candidates as one problem, and what the peel leaves of it.
pub struct Peeled {
    /// Users have their positions among the candidates. It has the too-far pairs of the seed's places alone.
    pub whole: Kernel,
    pub place_positions: HashMap<PlaceIx, u32>,
    pub left: Subproblem,
    /// The positions of the users and places that are left, in the byte order of their ids.
    pub users: Vec<usize>,
    pub places: Vec<usize>,
}

impl Peeled {
    /// `None` if the peel leaves nothing.
    pub fn of(candidates: &Candidates, seed: &SeedView, thresholds: Thresholds, network: &Network) -> Option<Self> {
        if candidates.users.len() < thresholds.least_members() {
            return None;
        }
        let (whole, place_positions) = unpeeled(candidates, seed, thresholds);
        let left = Peeler::new(&whole).peel_from_scratch()?;
        let users = network.users.sorted(left.users.ones().map(|user| (whole.users[user], user)));
        let places = network.places.sorted(left.places.ones().map(|place| (whole.places[place], place)));
        Some(Self { whole, place_positions, left, users, places })
    }

    /// As yet it knows no too-far pairs.
    pub fn kernel(&self) -> Kernel {
        self.whole.part(&self.users, &self.places, &self.left.edges)
    }
}

/// What the peel leaves of some candidates, if anything. As yet it knows no too-far pairs.
pub fn to_kernel(
    candidates: &Candidates,
    seed: &SeedView,
    thresholds: Thresholds,
    network: &Network,
) -> Option<Kernel> {
    Some(Peeled::of(candidates, seed, thresholds, network)?.kernel())
}

fn unpeeled(candidates: &Candidates, seed: &SeedView, thresholds: Thresholds) -> (Kernel, HashMap<PlaceIx, u32>) {
    // A candidate who has since failed has no visits here, so the peel removes them.
    let failed = Profile::default();
    let mut profiles = vec![&seed.profile];
    profiles.extend(candidates.users[1..].iter().map(|user| candidates.profiles[user].as_ref().unwrap_or(&failed)));

    let total = profiles.iter().map(|profile| profile.usable.len()).sum();
    let mut visits_of = Lists::with_capacity(profiles.len(), total);
    let mut places = Vec::new();
    let mut positions = HashMap::with_capacity(total / 4);
    for profile in &profiles {
        visits_of.push(profile.usable.iter().map(|tally| {
            let position = *positions.entry(tally.place).or_insert_with(|| {
                places.push(tally.place);
                places.len() as u32 - 1
            });
            Visits { other: position, count: tally.count }
        }));
    }

    let mut kernel = Kernel::new(candidates.users.clone(), places, 0, thresholds, &candidates.friendships, visits_of);
    for (user, profile) in profiles.iter().enumerate() {
        kernel.set_staying(user, profile.is_staying);
        // The seed's places were numbered first, so their positions here are those in the seed's profile.
        for &place in &profile.too_far_from {
            kernel.set_too_far(user, place as usize);
        }
    }
    (kernel, positions)
}
