//! The kept peel against one from scratch. An answer seldom shows a user or a place that is wrongly left out of a kernel.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::kept_peel::{Difference, KeptPeel};
use crate::engine::network::{Network, PlaceIx};
use crate::engine::search::candidates::{Candidates, Profile, SeedView};
use crate::engine::search::reduce::Peeled;
use crate::engine::search::rules::{Rules, Thresholds, World};
use crate::engine::testing::{Rng, Size, TestData, for_seeds, hour};
use crate::engine::window::Tally;
use crate::{Options, Query};

/// Everyone, as yet with no visits.
fn everyone(rules: &Rules, network: &Network) -> Candidates {
    let mut candidates = Candidates::of_seed(rules.seed);
    for user in network.users.numbers().filter(|&user| user != rules.seed) {
        let position = candidates.users.len() as u32;
        let earlier = network.friendships.of(user).iter().filter_map(|friend| candidates.positions.get(friend));
        candidates.friendships.extend(earlier.map(|&friend| (friend, position)));
        candidates.users.push(user);
        candidates.positions.insert(user, position);
        candidates.profiles.insert(user, None);
    }
    candidates
}

/// Changes one thing: a count, the user's threshold, or whether they are near one of the seed's places.
fn edit(profile: &mut Profile, seed: &Profile, places: &[PlaceIx], has_distances: bool, rng: &mut Rng) {
    match rng.random_range(0..10) {
        0 => profile.is_staying ^= true,
        1 if has_distances => profile.too_far_from.push(rng.random_range(0..seed.usable.len() as u32)),
        2 | 3 if has_distances => _ = profile.too_far_from.pop(),
        _ => {
            let place = *places.choose(rng).unwrap();
            profile.usable.retain(|it| it.place != place);
            profile.usable.push(Tally { place, count: rng.random_range(1..4) });
            if profile.usable.len() > rng.random_range(1..5) {
                profile.usable.remove(rng.random_range(0..profile.usable.len()));
            }
            profile.usable.sort_by_key(|it| it.place);
        }
    }
    let is_far = |place| profile.too_far_from.iter().any(|&at| seed.usable[at as usize].place == place);
    profile.usable.retain(|it| !is_far(it.place));
}

/// Returns how many times someone came back.
fn stream(rules: &Rules, world: World<'_>, rng: &mut Rng) -> usize {
    let network = world.network;
    let Some(seed) = SeedView::of(rules, world) else { return 0 };
    let thresholds = Thresholds {
        triangles: rng.random_range(0..2),
        user_visits: rng.random_range(1..4),
        stay_visits: 1,
        place_average: *[0.0, 1.5, 2.0].choose(rng).unwrap(),
        shared_places: rng.random(),
    };
    let (places, has_distances) = (Vec::from_iter(network.places.numbers()), rng.random());
    let mut candidates = everyone(rules, network);
    let mut kept: Option<Box<KeptPeel>> = None;
    let mut returns = 0;
    for _ in 0..300 {
        for _ in 0..rng.random_range(1..3) {
            let position = rng.random_range(1..candidates.users.len());
            let profile = candidates.profiles.get_mut(&candidates.users[position]).unwrap();
            edit(profile.get_or_insert_default(), &seed.profile, &places, has_distances, rng);
            profile.take_if(|_| rng.random_bool(0.02));
            kept.iter_mut().for_each(|kept| kept.note_profile(position));
        }
        let fresh = Peeled::of(&candidates, &seed, thresholds, network);
        let Some(peel) = &mut kept else {
            kept = fresh.map(KeptPeel::of_grown);
            continue;
        };
        let before = peel.solution();
        let difference = peel.update(&candidates, network);
        assert_eq!(difference.map(|_| peel.kernel()), fresh.map(|it| it.kernel()));
        let Some(difference) = difference else {
            kept = None;
            continue;
        };
        let now = peel.solution();
        assert_eq!(difference == Difference::UsersOrPlaces, now != before);
        returns += usize::from(now.users.len() > before.users.len());
    }
    returns
}

#[test]
fn after_any_gain_or_loss_the_kept_peel_equals_one_from_scratch() {
    let mut returns = 0;
    for_seeds(1_000, |rng| {
        let size = Size { users: rng.random_range(8..20), places: rng.random_range(6..16) };
        let data = TestData::random(rng, size).with_visits(rng);
        let monitor = data.monitor(rng, &Options::default(), hour(100));
        let query = Query { min_user_visits: crate::Threshold::Visits(1.0), ..Query::new("q", "0", ["*"]) };
        let streamed = |world: World<'_>| Rules::of(&query, world).map_or(0, |rules| stream(&rules, world, rng));
        returns += monitor.in_world_of(&query, streamed).unwrap();
    });
    assert!(returns > 5_000, "only {returns} times did anyone come back");
}
