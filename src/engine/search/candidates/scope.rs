//! The tests of where a user stands in relation to the seed: `max_hops` and `min_influence`.
//!
//! Each verdict is kept with what it rests on, so that an edit to a friendship has only a few asked again.

use hashbrown::{HashMap, HashSet};

use crate::engine::network::{Friendships, Gap, Influences, NoGap, Reach, UserIx};
use crate::engine::search::budget::{OutOfSteps, StepBudget};
use crate::engine::search::costs;
use crate::engine::search::rules::{Rules, World};

/// Asking everything anew reads about this many edges for each user whose friendships are read.
const EDGES_PER_USER_READ: usize = 16;

type Pair = (UserIx, UserIx);

fn in_order((a, b): Pair) -> Pair {
    (a.min(b), a.max(b))
}

/// What is known of whether users are within the hop limit, and influenced enough.
#[derive(Default)]
pub struct Scope {
    verdicts: HashMap<UserIx, InScope>,
    /// The verdicts on hops stand while the friendships of these users, and of the seed, stay as they are. Each
    /// friendship on a path that was found has an end among them, and so has any that could open a path that was ruled out.
    read: HashSet<UserIx>,
    /// How many of those were read for repairs.
    read_for_repairs: usize,
    /// The friendships along which users were found to be influenced.
    influence_paths: HashSet<Pair>,
    /// Shows that the others are not. It is made at the first edit, and hears at the next of those in `not_in_gap`.
    gap: Option<Box<Gap>>,
    not_in_gap: Vec<UserIx>,
}

#[derive(Clone, Copy, PartialEq)]
enum InScope {
    TooManyHops,
    /// Influence, which is dearer to find, has not been asked about.
    WithinHops,
    NotInfluenced,
    Yes,
}

impl InScope {
    fn excludes(self) -> bool {
        matches!(self, Self::TooManyHops | Self::NotInfluenced)
    }
}

impl Scope {
    pub fn bytes(&self) -> usize {
        let tables = self.verdicts.allocation_size() + self.read.allocation_size();
        tables + self.influence_paths.allocation_size() + self.gap.as_ref().map_or(0, |gap| gap.bytes())
    }

    /// Whether a user is already known to be out of scope.
    pub fn excludes(&self, user: UserIx) -> bool {
        self.verdicts.get(&user).is_some_and(|verdict| verdict.excludes())
    }

    /// Whether a verdict may depend on the friendship between two users.
    pub fn depends_on(&self, pair: Pair, rules: &Rules) -> bool {
        self.hops_depend_on(pair, rules.seed)
            || !self.not_in_gap.is_empty()
            || self.influence_paths.contains(&in_order(pair))
            || self.gap.as_ref().is_some_and(|gap| gap.holds(pair.0) || gap.holds(pair.1))
    }

    fn hops_depend_on(&self, (a, b): Pair, seed: UserIx) -> bool {
        [a, b].iter().any(|end| *end == seed || self.read.contains(end))
    }

    /// In ascending order, so that what a repair costs is the same each time.
    fn with_verdict(&self, wanted: InScope) -> Vec<UserIx> {
        let with_it = self.verdicts.iter().filter(|&(_, &verdict)| verdict == wanted);
        let mut users: Vec<UserIx> = with_it.map(|(&user, _)| user).collect();
        users.sort_unstable();
        users
    }
}

enum InfluenceTest<'a> {
    /// The query asks for no influence.
    AllPass,
    /// Nobody has any influence on the query's topic.
    AllFail,
    /// It has the most that a path may cost.
    Search(Reach<'a, Influences>, u32),
}

/// Answers questions of scope, and remembers the answers.
pub struct ScopeChecker<'a> {
    known: &'a mut Scope,
    seed: UserIx,
    hops: Reach<'a, Friendships>,
    influence: InfluenceTest<'a>,
}

impl<'a> ScopeChecker<'a> {
    pub fn new(known: &'a mut Scope, rules: &Rules, world: World<'a>) -> Self {
        let friendships = &world.network.friendships;
        let influence = match &rules.influence {
            None => InfluenceTest::AllPass,
            Some((topic, limit)) => match friendships.influences(topic) {
                None => InfluenceTest::AllFail,
                Some(influences) => InfluenceTest::Search(Reach::new(influences, rules.seed, *limit), *limit),
            },
        };
        Self { known, seed: rules.seed, hops: Reach::new(friendships, rules.seed, rules.max_hops), influence }
    }

    /// Whether a user is within the hop limit, and influenced enough.
    pub fn contains(&mut self, user: UserIx) -> bool {
        self.may_include(user, false) && self.is_influenced(user)
    }

    /// False if the user is too many hops away, or already known to be out of scope. `path_known` says that the
    /// caller has seen a short enough path, through users who were asked about before.
    pub fn may_include(&mut self, user: UserIx, path_known: bool) -> bool {
        let Scope { verdicts, read, .. } = &mut *self.known;
        let verdict = verdicts.entry(user).or_insert_with(|| {
            let is_within_hops = path_known || self.hops.contains(user);
            read.insert(user);
            read.extend(self.hops.read.drain(..));
            if is_within_hops { InScope::WithinHops } else { InScope::TooManyHops }
        });
        !verdict.excludes()
    }

    /// Whether a user is few enough hops away, whatever is known of their influence.
    pub fn is_within_hops(&mut self, user: UserIx) -> bool {
        self.may_include(user, false) || self.known.verdicts[&user] == InScope::NotInfluenced
    }

    /// Whether the seed influences a user enough, once they are known to be within its hops.
    pub fn is_influenced(&mut self, user: UserIx) -> bool {
        if matches!(self.influence, InfluenceTest::AllPass) {
            return true;
        }
        let verdict = self.known.verdicts.entry(user).or_insert(InScope::WithinHops);
        if *verdict == InScope::WithinHops {
            *verdict = InScope::NotInfluenced;
            if let InfluenceTest::Search(reach, _) = &mut self.influence {
                if reach.contains(user) {
                    *verdict = InScope::Yes;
                    self.known.influence_paths.extend(reach.last_path().map(in_order));
                }
                reach.read.clear();
            }
            if *verdict == InScope::NotInfluenced {
                self.known.not_in_gap.push(user);
            }
        }
        *verdict == InScope::Yes
    }

    /// Brings every verdict up to date with some edited friendships, and returns the users who have come into scope or
    /// left it. `None` if it is better to forget every verdict. Running out of steps changes no verdict.
    pub fn repair(&mut self, edited: &[Pair], budget: &mut StepBudget) -> Result<Option<Vec<UserIx>>, OutOfSteps> {
        let Some(by_hops) = self.hops_in_doubt(edited, budget)? else { return Ok(None) };
        budget.try_spend(costs::ASK_SCOPE * by_hops.len() as u64)?;
        let mut in_doubt: Vec<UserIx> = by_hops.into_iter().filter(|&user| self.has_other_hops(user)).collect();
        let is_path_cut = edited.iter().any(|&pair| self.known.influence_paths.contains(&in_order(pair)));
        if is_path_cut {
            in_doubt.extend(self.known.with_verdict(InScope::Yes));
        }
        let is_gap_crossed = !self.gap_holds(edited, budget)?;
        if is_gap_crossed {
            in_doubt.extend(self.known.with_verdict(InScope::NotInfluenced));
        }
        in_doubt.sort_unstable();
        in_doubt.dedup();
        budget.try_spend(costs::ASK_SCOPE * in_doubt.len() as u64)?;
        if is_path_cut {
            self.known.influence_paths.clear();
        }
        if is_gap_crossed {
            self.known.not_in_gap.clear();
        }
        in_doubt.retain(|&user| self.ask_again(user));
        Ok(Some(in_doubt))
    }

    /// `None` if they are so many, or repairs have read so much, that it is better to ask everything anew.
    fn hops_in_doubt(&mut self, edited: &[Pair], budget: &mut StepBudget) -> Result<Option<Vec<UserIx>>, OutOfSteps> {
        let known = &mut *self.known;
        let on_paths = edited.iter().filter(|&&pair| known.hops_depend_on(pair, self.seed));
        let mut both_ways: Vec<Pair> = on_paths.flat_map(|&(a, b)| [(a, b), (b, a)]).collect();
        both_ways.sort_unstable();
        budget.try_spend(costs::FOLLOW_EDIT * both_ways.len() as u64)?;
        let read_before = known.read.len();
        let worth_reading = EDGES_PER_USER_READ * read_before;
        let Some(mut users) = self.hops.beyond(&both_ways, worth_reading.min(affordable_edges(budget))) else {
            return if affordable_edges(budget) < worth_reading { Err(OutOfSteps) } else { Ok(None) };
        };
        known.read.extend(self.hops.read.drain(..));
        known.read_for_repairs += known.read.len() - read_before;
        users.retain(|user| known.verdicts.contains_key(user));
        Ok((known.read_for_repairs * 4 <= known.read.len() * 3).then_some(users))
    }

    /// Whether a user has come within the hop limit, or has left it.
    fn has_other_hops(&mut self, user: UserIx) -> bool {
        let is_within_hops = self.hops.contains(user);
        self.known.read.extend(self.hops.read.drain(..));
        is_within_hops == (self.known.verdicts[&user] == InScope::TooManyHops)
    }

    /// Whether those who were not influenced enough are sure not to be.
    fn gap_holds(&mut self, edited: &[Pair], budget: &mut StepBudget) -> Result<bool, OutOfSteps> {
        let known = &mut *self.known;
        let InfluenceTest::Search(reach, limit) = &self.influence else { return Ok(true) };
        if known.gap.is_none() && known.not_in_gap.is_empty() {
            return Ok(true);
        }
        let graph = reach.graph();
        let allowed = affordable_edges(budget);
        let mut left = allowed;
        let mut update = |mut gap: Box<Gap>| {
            for &user in &known.not_in_gap {
                gap.add_target(user, graph, &mut left)?;
            }
            for &(a, b) in edited {
                gap.follow(a, b, graph, &mut left)?;
                gap.follow(b, a, graph, &mut left)?;
            }
            Ok(gap)
        };
        let updated = match known.gap.take().filter(|gap| !gap.is_overgrown()) {
            Some(gap) => update(gap),
            None => {
                let targets = known.with_verdict(InScope::NotInfluenced);
                Gap::between(self.seed, &targets, *limit, graph, &mut left).map(Box::new)
            }
        };
        budget.spend(costs::READ_EDGE * (allowed - left) as u64);
        known.not_in_gap = if updated.is_ok() { Vec::new() } else { known.with_verdict(InScope::NotInfluenced) };
        match updated {
            Ok(gap) => known.gap = Some(gap),
            Err(NoGap::Crossed) => {}
            Err(NoGap::TooLong) => return Err(OutOfSteps),
        }
        Ok(known.gap.is_some())
    }

    /// Asks about a user anew, and says whether that has excluded them, or has stopped excluding them.
    fn ask_again(&mut self, user: UserIx) -> bool {
        let Some(before) = self.known.verdicts.remove(&user) else { return false };
        let is_in = if before == InScope::WithinHops { self.may_include(user, false) } else { self.contains(user) };
        is_in == before.excludes()
    }
}

fn affordable_edges(budget: &StepBudget) -> usize {
    (budget.left / costs::READ_EDGE).try_into().unwrap_or(usize::MAX)
}
