//! One query's answer, kept current by redoing only the stages whose inputs changed.
//!
//! The stages are: the seed's view, the circle, the kernel, its too-far pairs, and the search. Each is
//! a function of those before it and of the visits of *watched* users: the seed, those with a
//! profile, and the friends of the circle. Told of every touch to them, this gives exactly what a
//! fresh search would.
//!
//! A refresh has an allowance of steps. It stops at the stage that would overdraw it, and a later one goes on from there.

use hashbrown::{HashMap, HashSet};

use super::circle::{Circle, Grower};
use super::examiner::{Scope, SeedView};
use super::kernel::Kernel;
use super::rules::{Rules, World};
use super::work::{Work, examining_steps, peeling_steps};
use super::{Found, branch};
use crate::engine::network::UserIx;

/// The earliest stage that is out of date.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Stale {
    Nothing,
    Search,
    FarPairs,
    Kernel,
    /// The circle has more growing to do.
    Rim,
    /// It must be grown anew, though the profiles hold.
    Circle,
    #[default]
    Seed,
}

/// What has happened since a standing was last refreshed.
#[derive(Default)]
pub struct News {
    /// The users whose visits changed, each with whether their distinct places did. Those who cannot matter may be left out.
    pub touched: HashMap<UserIx, bool>,
    /// Anyone's visits, any place or any threshold may have changed.
    pub any_visit: bool,
    pub any_friendship: bool,
}

/// What a refresh came to.
#[derive(Debug, Clone, Copy, Default)]
pub struct Progress {
    /// The circle grew, so other users may need watching.
    pub regrown: bool,
    /// The kernel differed, so it was searched again.
    pub searched: bool,
    /// The answer is current.
    pub finished: bool,
}

#[derive(Default)]
pub struct Standing {
    stale: Stale,
    scope: Scope,
    /// `None` if the seed fails on their own visits.
    grown: Option<(SeedView, Circle)>,
    /// How many of the circle have failed since it was grown anew.
    failures: usize,
    /// The last kernel that was measured, and whether its too-far pairs still hold for those who have not moved.
    kernel: Option<Kernel>,
    pairs_hold: bool,
    moved: HashSet<UserIx>,
    /// Whether `found` is of that kernel.
    solved: bool,
    /// What growing anew and searching took last time.
    growing_steps: u64,
    searching_steps: u64,
    pub found: Found,
}

impl Standing {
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

    /// Roughly the memory that this takes, with the watching of its users and without its answer.
    pub fn bytes(&self) -> usize {
        let circle = self.grown.as_ref().map_or(0, |(seed, circle)| seed.bytes() + circle.bytes());
        circle + self.scope.bytes() + self.kernel.as_ref().map_or(0, Kernel::bytes)
    }

    /// Forgets all but the answer and what it cost, so that the next refresh starts from the seed.
    pub fn shed(&mut self) {
        let Self { growing_steps, searching_steps, .. } = *self;
        *self = Self { growing_steps, searching_steps, found: std::mem::take(&mut self.found), ..Self::default() };
    }

    /// A guess at the steps that finishing will take.
    pub fn expected_steps(&self) -> u64 {
        let growing = if self.stale >= Stale::Circle { self.growing_steps } else { 0 };
        growing + self.grown.as_ref().map_or(0, |(_, circle)| peeling_steps(circle)) + self.searching_steps
    }

    /// Brings `found` up to date, if `work` allows, and takes what it has dealt with out of `news`. If
    /// `shortlist` lists candidates, the kernel is made from those, and the circle only says whom to watch.
    pub fn refresh(
        &mut self,
        news: &mut News,
        rules: &Rules,
        world: World<'_>,
        budget: u64,
        work: &mut Work,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> Progress {
        let mut progress = Progress::default();
        let stages = || {
            self.notice(news, rules, world, work)?;
            self.grow(rules, world, work, &mut progress.regrown)?;
            self.peel(rules, world, work, shortlist)?;
            progress.searched = self.search(budget, work)?;
            Some(())
        };
        let finished = { stages }().is_some();
        Progress { finished, ..progress }
    }

    fn notice(&mut self, news: &mut News, rules: &Rules, world: World<'_>, work: &mut Work) -> Option<()> {
        if std::mem::take(&mut news.any_friendship) {
            (self.scope, self.stale) = (Scope::default(), self.stale.max(Stale::Circle));
        }
        if std::mem::take(&mut news.any_visit) {
            (self.stale, self.pairs_hold, news.touched) = (Stale::Seed, false, HashMap::new());
        }
        world.counts.fetch(news.touched.keys().copied());
        work.afford(news.touched.keys().map(|&user| examining_steps(user, rules, world)).sum())?;
        let mut touched = Vec::from_iter(std::mem::take(&mut news.touched));
        touched.sort_unstable_by_key(|&(user, _)| (user != rules.seed, user));
        for (user, moved) in touched {
            if moved && self.kernel.as_ref().is_some_and(|kernel| kernel.users.contains(&user)) {
                self.moved.insert(user);
                self.stale = self.stale.max(Stale::FarPairs);
            }
            let stale = match self.stale {
                Stale::Seed => Stale::Seed,
                _ if user == rules.seed => self.notice_seed(moved, rules, world),
                _ => self.notice_other(user, rules, world),
            };
            self.stale = self.stale.max(stale);
        }
        Some(())
    }

    fn notice_seed(&mut self, moved: bool, rules: &Rules, world: World<'_>) -> Stale {
        match (&mut self.grown, SeedView::of(rules, world)) {
            (None, None) => Stale::Nothing,
            (Some((seed, _)), Some(newer)) => {
                let stale = if newer.profile == seed.profile { Stale::Nothing } else { Stale::Kernel };
                if seed.renew(newer, moved, rules, world) { stale } else { Stale::Seed }
            }
            _ => Stale::Seed,
        }
    }

    fn notice_other(&mut self, user: UserIx, rules: &Rules, world: World<'_>) -> Stale {
        let Some((seed, circle)) = &mut self.grown else { return Stale::Nothing };
        let Some(profile) = circle.profiles.get_mut(&user) else {
            let wakes = !circle.active.contains(&user) && !self.scope.excludes(user) && rules.is_active(user, world);
            let widens = wakes && circle.active.insert(user) && circle.reconsider(user, rules, world);
            return if widens { Stale::Rim } else { Stale::Nothing };
        };
        let before = std::mem::replace(profile, seed.profile(user, rules, world));
        if !circle.positions.contains_key(&user) {
            let widens = before.is_none() && profile.is_some() && circle.reconsider(user, rules, world);
            return if widens { Stale::Rim } else { Stale::Nothing };
        }
        let no_better = profile.as_ref().is_none_or(|now| before.as_ref().is_some_and(|it| now.is_no_better_than(it)));
        self.failures += usize::from(before.is_some() && profile.is_none());
        if self.failures > circle.users.len() / 2 + 4 {
            Stale::Circle
        } else if before == *profile || no_better && self.kernel.as_ref().is_none_or(|it| !it.users.contains(&user)) {
            Stale::Nothing
        } else {
            Stale::Kernel
        }
    }

    fn grow(&mut self, rules: &Rules, world: World<'_>, work: &mut Work, regrown: &mut bool) -> Option<()> {
        if self.stale < Stale::Rim {
            return Some(());
        }
        let (anew, left, mut earlier) = (self.stale > Stale::Rim, work.left, HashMap::new());
        if anew {
            let kept = self.grown.take().filter(|_| self.stale == Stale::Circle);
            let (seed, profiles) = kept.map(|(seed, circle)| (seed, circle.profiles)).unzip();
            self.grown = seed.or_else(|| SeedView::of(rules, world)).map(|seed| (seed, Circle::of_seed(rules.seed)));
            (earlier, self.failures, self.stale) = (profiles.unwrap_or_default(), 0, Stale::Rim);
        }
        *regrown = true;
        if let Some((seed, circle)) = &mut self.grown {
            let mut grower = Grower::new(rules, world, seed, &mut self.scope, work);
            grower.earlier = earlier;
            let grown = grower.grow(circle);
            if anew {
                // Whoever has left the circle is not watched, and so may move unseen.
                let measured = self.kernel.iter().flat_map(|kernel| &kernel.users);
                self.moved.extend(measured.filter(|&user| !circle.positions.contains_key(user)));
                self.growing_steps = (left - work.left).max(if grown.is_none() { self.growing_steps } else { 0 });
            }
            grown?;
        }
        self.stale = Stale::Kernel;
        Some(())
    }

    /// Makes the kernel and its too-far pairs current.
    fn peel(
        &mut self,
        rules: &Rules,
        world: World<'_>,
        work: &mut Work,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> Option<()> {
        if self.stale == Stale::Kernel {
            work.afford(self.grown.as_ref().map_or(0, |(_, circle)| peeling_steps(circle)))?;
            let mut kernel = self.grown.as_mut().and_then(|(seed, circle)| {
                let listed = shortlist().map(|users| {
                    Grower::new(rules, world, seed, &mut Scope::default(), &mut Work::unlimited()).select(&users)
                });
                Kernel::of(listed.as_ref().unwrap_or(circle), seed, rules.bars, world.network)
            });
            if let Some((kernel, limit_m)) = kernel.as_mut().zip(rules.max_distance_m) {
                let earlier = self.kernel.as_ref().filter(|_| self.pairs_hold);
                kernel.find_far_pairs(earlier, &self.moved, limit_m, world, work)?;
            }
            self.solved &= std::mem::replace(&mut self.kernel, kernel) == self.kernel;
        } else if self.stale == Stale::FarPairs
            && let Some((kernel, limit_m)) = self.kernel.as_mut().zip(rules.max_distance_m)
        {
            self.solved &= !kernel.update_far_pairs(&self.moved, limit_m, world, work)?;
        }
        (self.stale, self.pairs_hold) = (Stale::Search, true);
        self.moved.clear();
        Some(())
    }

    /// Says whether there was a kernel to search.
    fn search(&mut self, budget: u64, work: &mut Work) -> Option<bool> {
        let searches = !self.solved && self.kernel.is_some();
        if !self.solved {
            self.found = match &self.kernel {
                Some(_) if self.searching_steps > work.left => return None,
                Some(kernel) => branch::solve_within(kernel, budget, 0, work.left)?,
                None => Found::default(),
            };
            self.searching_steps = self.found.effort.steps;
        }
        (self.stale, self.solved) = (Stale::Nothing, true);
        Some(searches)
    }
}
