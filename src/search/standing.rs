//! One query's answer, kept current by redoing only the stages whose inputs changed.
//!
//! The stages are: the seed's view, the circle, the kernel, its too-far pairs, and the search. Each is
//! a function of those before it and of the visits of *watched* users: the seed, those with a
//! profile, and the friends of the circle. Told of every touch to them, this gives exactly what a
//! fresh search would.

use hashbrown::HashSet;

use super::circle::{Circle, Grower, Profiles};
use super::examiner::{Scope, SeedView};
use super::kernel::Kernel;
use super::rules::{Rules, World};
use super::{Found, branch};
use crate::network::UserIx;
use crate::window::Touch;

/// The earliest stage that is out of date.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Stale {
    Nothing,
    FarPairs,
    Kernel,
    Circle,
    #[default]
    Everything,
}

/// What bringing an answer up to date came to.
#[derive(Debug, Clone, Copy, Default)]
pub struct Progress {
    /// The circle was grown again, so other users may need watching.
    pub regrown: bool,
    /// The kernel differed, so it was searched again.
    pub searched: bool,
}

#[derive(Default)]
pub struct Standing {
    stale: Stale,
    scope: Scope,
    /// `None` if the seed fails on their own visits.
    grown: Option<(SeedView, Circle)>,
    kernel: Option<Kernel>,
    /// Users whose distinct places have changed since the too-far pairs were measured.
    moved: HashSet<UserIx>,
    pub found: Found,
}

impl Standing {
    /// Forgets all that depends on visits, places or thresholds.
    pub fn forget_visits(&mut self) {
        self.stale = Stale::Everything;
    }

    /// Forgets all that depends on friendships.
    pub fn forget_friendships(&mut self) {
        self.scope = Scope::default();
        self.stale = self.stale.max(Stale::Circle);
    }

    /// Whether the seed fails on their own visits, so that no one else matters.
    pub fn ends_at_seed(&self) -> bool {
        self.stale == Stale::Nothing && self.grown.is_none()
    }

    /// The circle, whose friends matter when they gain a visit to a place with a keyword.
    pub fn circle(&self) -> &[UserIx] {
        self.grown.as_ref().map_or(&[], |(_, circle)| &circle.users)
    }

    /// The users other than the seed whose every touch may matter.
    pub fn examined(&self) -> impl Iterator<Item = UserIx> {
        self.grown.iter().flat_map(|(_, circle)| circle.profiles.keys().copied())
    }

    /// Takes note of touches, sorted by user. Those that cannot matter may be left out.
    pub fn notice(&mut self, touches: &[Touch], rules: &Rules, world: World<'_>) {
        for touches in touches.chunk_by(|a, b| a.user == b.user) {
            let user = touches[0].user;
            if user == rules.seed {
                self.stale = Stale::Everything;
            }
            let Some((seed, circle)) = self.grown.as_mut().filter(|_| self.stale < Stale::Everything) else { return };
            let inside = circle.positions.contains_key(&user);
            let stale = match circle.profiles.get_mut(&user) {
                // A member of the circle stays in it after failing, with no visits, until it is next grown.
                Some(profile) if inside => {
                    let now = seed.profile(user, rules, world);
                    let moved = rules.max_distance_m.is_some() && touches.iter().any(|touch| touch.moved);
                    self.moved.extend(moved.then_some(user));
                    match std::mem::replace(profile, now) != *profile {
                        true => Stale::Kernel,
                        false if moved => Stale::FarPairs,
                        false => Stale::Nothing,
                    }
                }
                Some(profile) => {
                    let before = std::mem::replace(profile, seed.profile(user, rules, world));
                    let joins = before.is_none() && profile.is_some() && circle.may_widen_through(user, rules, world);
                    if joins { Stale::Circle } else { Stale::Nothing }
                }
                None => {
                    let wakes =
                        !circle.active.contains(&user) && !self.scope.excludes(user) && rules.is_active(user, world);
                    let joins = wakes && circle.active.insert(user) && circle.may_widen_through(user, rules, world);
                    if joins { Stale::Circle } else { Stale::Nothing }
                }
            };
            self.stale = self.stale.max(stale);
        }
    }

    /// Brings `found` up to date. If `shortlist` lists candidates, the kernel is made from those, and the
    /// circle only says whom to watch.
    pub fn refresh(
        &mut self,
        rules: &Rules,
        world: World<'_>,
        budget: u64,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> Progress {
        let stale = std::mem::replace(&mut self.stale, Stale::Nothing);
        let moved = std::mem::take(&mut self.moved);
        if stale >= Stale::Circle {
            let (seed, earlier) = match self.grown.take().filter(|_| stale == Stale::Circle) {
                Some((seed, circle)) => (Some(seed), circle.profiles),
                None => (SeedView::of(rules, world), Profiles::new()),
            };
            self.grown = seed.map(|mut seed| {
                let circle = Grower::new(rules, world, &mut seed, &mut self.scope, earlier).grow();
                (seed, circle)
            });
        }
        let changed = if stale >= Stale::Kernel {
            let mut kernel = self.grown.as_mut().and_then(|(seed, circle)| {
                let listed = shortlist().map(|users| {
                    Grower::new(rules, world, seed, &mut Scope::default(), Profiles::new()).select(&users)
                });
                Kernel::of(listed.as_ref().unwrap_or(circle), seed, rules.bars, world.network)
            });
            if let Some((kernel, limit_m)) = kernel.as_mut().zip(rules.max_distance_m) {
                kernel.find_far_pairs(
                    self.kernel.as_ref().filter(|_| stale < Stale::Everything),
                    &moved,
                    limit_m,
                    world,
                );
            }
            std::mem::replace(&mut self.kernel, kernel) != self.kernel
        } else {
            let measured = self.kernel.as_mut().zip(rules.max_distance_m).filter(|_| stale == Stale::FarPairs);
            measured.is_some_and(|(kernel, limit_m)| kernel.update_far_pairs(&moved, limit_m, world))
        };
        if changed {
            self.found = self.kernel.as_ref().map(|kernel| branch::solve(kernel, budget)).unwrap_or_default();
        }
        Progress { regrown: stale >= Stale::Circle, searched: changed }
    }
}
