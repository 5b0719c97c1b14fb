//! What bounds a user's friendships: their triangles, and their influence on the user.
//!
//! The first survey is one *sweep*, which counts each friendship once, by reading the shorter of its
//! two lists of friends. After that, a user whose friendships change is surveyed alone.

use super::UpkeepBudget;
use super::roster::Roster;
use crate::engine::network::{Cost, Friendships, Network, UserIx, in_common};
use crate::engine::storage::Dense;
use crate::engine::storage::entry;

/// Stands for any number of triangles from [`MOST_COUNTED`] on.
pub const MANY_TRIANGLES: u8 = u8::MAX;
/// Counting stops here, which keeps cliques cheap.
const MOST_COUNTED: usize = 30;
/// Looking each of a short list up in a long one beats reading the long one, from this ratio on.
const LOPSIDED: usize = 16;

/// The default rules nothing out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ties {
    /// No friendship lies in more triangles (the paper's `ub_sup`).
    pub triangles: u8,
    /// No friend's influence on the user costs less, on any topic (`ub_w_in`).
    pub sway: Cost,
}

impl Default for Ties {
    fn default() -> Self {
        Self { triangles: MANY_TRIANGLES, sway: 0 }
    }
}

#[derive(Default)]
enum Sweep {
    #[default]
    Unbegun,
    /// Degrees are as they were when it began, so that no edit can make both ends leave a friendship to the other.
    Running {
        degrees: Vec<u32>,
        next: UserIx,
    },
    Ended,
}

#[derive(Default)]
pub struct Survey {
    sweep: Sweep,
    triangles: Vec<u8>,
    sway: Vec<Cost>,
    /// Those whose figures hold, once the sweep has ended.
    pub surveyed: Roster,
    /// 1 for each friend of the user who is being surveyed.
    marks: Vec<u8>,
    others: Vec<UserIx>,
}

impl Survey {
    #[inline]
    pub fn of(&self, user: UserIx) -> Ties {
        if matches!(self.sweep, Sweep::Ended) && self.surveyed.has(user) {
            Ties { triangles: self.triangles[user.index()], sway: self.sway[user.index()] }
        } else {
            Ties::default()
        }
    }

    /// Surveys those who need it, and says whether everyone has been.
    pub fn run(&mut self, network: &Network, steps: &mut UpkeepBudget) -> bool {
        let (friendships, users) = (&network.friendships, network.users.len());
        self.marks.resize(users, 0);
        self.triangles.resize(users, 0);
        if let Sweep::Unbegun = self.sweep {
            let degrees = UserIx::all(users).map(|user| friendships.of(user).len() as u32).collect();
            UserIx::all(users).for_each(|user| self.surveyed.tick(user));
            steps.spend(4 * users);
            self.sweep = Sweep::Running { degrees, next: UserIx(0) };
        }
        if let Sweep::Running { degrees, mut next } = std::mem::replace(&mut self.sweep, Sweep::Ended) {
            while steps.remain() && next.index() < degrees.len() {
                let rank = |user: UserIx| (degrees.get(user.index()), user);
                self.survey(next, |friend| rank(friend) < rank(next), friendships, steps);
                next.0 += 1;
            }
            if next.index() < degrees.len() {
                self.sweep = Sweep::Running { degrees, next };
                return false;
            }
        }
        while steps.remain()
            && let Some(user) = self.surveyed.next_missing(users)
        {
            self.triangles[user.index()] = 0;
            self.survey(user, |_| true, friendships, steps);
            self.surveyed.tick(user);
        }
        self.surveyed.len() == users
    }

    /// Finds a user's strongest influence, and raises both ends of some of their friendships to its triangles.
    fn survey(
        &mut self,
        user: UserIx,
        counts: impl Fn(UserIx) -> bool,
        friendships: &Friendships,
        steps: &mut UpkeepBudget,
    ) {
        let strongest = friendships.topics().filter_map(|(_, topic)| topic.incoming(user).first());
        *entry(&mut self.sway, user) = strongest.map(|sway| sway.cost).min().unwrap_or(Cost::MAX);

        let Self { triangles, marks, others, .. } = self;
        let mine = friendships.of(user);
        steps.spend(100 + 5 * mine.len());
        mine.iter().for_each(|&friend| marks[friend.index()] = 1);
        others.clear();
        others.extend(mine.iter().copied().filter(|&friend| counts(friend)));
        // Reading first, with no branch on what is read, lets the cache misses overlap.
        let ends = others.iter().map(|&it| friendships.of(it)).filter_map(|it| Some(it.first()?.0 | it.last()?.0));
        std::hint::black_box(ends.fold(0, |all, it| all | it));
        for &friend in &*others {
            let (theirs, ends) = (friendships.of(friend), [user.index(), friend.index()]);
            let known = triangles[ends[0]].min(triangles[ends[1]]);
            if known == MANY_TRIANGLES || theirs.len().min(mine.len()) <= usize::from(known) + 1 {
                continue;
            }
            steps.spend(20 + theirs.len().min(mine.len() * LOPSIDED));
            let common = if mine.len() * LOPSIDED < theirs.len() {
                in_common(mine, theirs).count()
            } else {
                theirs.iter().map(|&other| usize::from(marks[other.index()])).sum()
            };
            let common = if common < MOST_COUNTED { common as u8 } else { MANY_TRIANGLES };
            ends.into_iter().for_each(|end| triangles[end] = common.max(triangles[end]));
        }
        mine.iter().for_each(|&friend| marks[friend.index()] = 0);
    }

    pub fn bytes(&self) -> usize {
        self.triangles.len() + size_of_val(&self.sway[..]) + self.marks.len()
    }
}
