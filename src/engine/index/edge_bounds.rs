//! What bounds a user's friendships: their triangles, and their influence on the user.
//!
//! The first pass counts the triangles of each friendship once (its *support*), by reading the shorter of
//! its two lists of friends. After that, a user whose friendships change is measured alone.

use super::UpkeepBudget;
use super::up_to_date::UpToDateUsers;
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
pub struct EdgeBounds {
    /// No friendship lies in more triangles (the paper's `ub_sup`).
    pub triangles: u8,
    /// No friend's influence on the user costs less, on any topic (`ub_w_in`).
    pub influence_cost: Cost,
}

impl Default for EdgeBounds {
    fn default() -> Self {
        Self { triangles: MANY_TRIANGLES, influence_cost: 0 }
    }
}

#[derive(Default)]
enum FirstPass {
    #[default]
    NotStarted,
    /// Degrees are as they were when it began, so that no edit can make both ends leave a friendship to the other.
    Running {
        degrees: Vec<u32>,
        next: UserIx,
    },
    Ended,
}

#[derive(Default)]
pub struct EdgeBoundsTable {
    first_pass: FirstPass,
    triangles: Vec<u8>,
    influence_cost: Vec<Cost>,
    /// Those whose figures hold, once the first pass has ended.
    pub measured: UpToDateUsers,
    /// 1 for each friend of the user who is being measured.
    is_friend: Vec<u8>,
    /// Working space: the friends whose friendships with that user are counted.
    counted: Vec<UserIx>,
}

impl EdgeBoundsTable {
    #[inline]
    pub fn of(&self, user: UserIx) -> EdgeBounds {
        if matches!(self.first_pass, FirstPass::Ended) && self.measured.contains(user) {
            EdgeBounds { triangles: self.triangles[user.index()], influence_cost: self.influence_cost[user.index()] }
        } else {
            EdgeBounds::default()
        }
    }

    /// Measures those who need it, and says whether everyone has been.
    pub fn run(&mut self, network: &Network, budget: &mut UpkeepBudget) -> bool {
        let friendships = &network.friendships;
        let users = network.users.len();
        self.is_friend.resize(users, 0);
        self.triangles.resize(users, 0);
        if let FirstPass::NotStarted = self.first_pass {
            let degrees = UserIx::all(users).map(|user| friendships.of(user).len() as u32).collect();
            for user in UserIx::all(users) {
                self.measured.insert(user);
            }
            budget.spend(4 * users);
            self.first_pass = FirstPass::Running { degrees, next: UserIx(0) };
        }
        if let FirstPass::Running { degrees, mut next } = std::mem::replace(&mut self.first_pass, FirstPass::Ended) {
            while budget.has_steps_left() && next.index() < degrees.len() {
                let rank = |user: UserIx| (degrees.get(user.index()), user);
                self.measure(next, |friend| rank(friend) < rank(next), friendships, budget);
                next.0 += 1;
            }
            if next.index() < degrees.len() {
                self.first_pass = FirstPass::Running { degrees, next };
                return false;
            }
        }
        while budget.has_steps_left()
            && let Some(user) = self.measured.next_missing(users)
        {
            self.triangles[user.index()] = 0;
            self.measure(user, |_| true, friendships, budget);
            self.measured.insert(user);
        }
        self.measured.len() == users
    }

    /// Finds a user's strongest influence, and raises both ends of some of their friendships to its triangles.
    fn measure(
        &mut self,
        user: UserIx,
        is_counted: impl Fn(UserIx) -> bool,
        friendships: &Friendships,
        budget: &mut UpkeepBudget,
    ) {
        let strongest = friendships.topics().filter_map(|(_, topic)| topic.incoming(user).first());
        *entry(&mut self.influence_cost, user) = strongest.map(|edge| edge.cost).min().unwrap_or(Cost::MAX);

        let Self { triangles, is_friend, counted, .. } = self;
        let mine = friendships.of(user);
        budget.spend(100 + 5 * mine.len());
        for &friend in mine.iter() {
            is_friend[friend.index()] = 1;
        }
        counted.clear();
        counted.extend(mine.iter().copied().filter(|&friend| is_counted(friend)));
        // Reading first, with no branch on what is read, lets the cache misses overlap.
        let ends = counted.iter().map(|&it| friendships.of(it)).filter_map(|it| Some(it.first()?.0 | it.last()?.0));
        std::hint::black_box(ends.fold(0, |all, it| all | it));
        for &friend in &*counted {
            let theirs = friendships.of(friend);
            let ends = [user.index(), friend.index()];
            let known = triangles[ends[0]].min(triangles[ends[1]]);
            // A friendship lies in fewer triangles than either end has friends, so this one could raise neither.
            if known == MANY_TRIANGLES || theirs.len().min(mine.len()) <= usize::from(known) + 1 {
                continue;
            }
            budget.spend(20 + theirs.len().min(mine.len() * LOPSIDED));
            let common = if mine.len() * LOPSIDED < theirs.len() {
                in_common(mine, theirs).count()
            } else {
                theirs.iter().map(|&other| usize::from(is_friend[other.index()])).sum()
            };
            let common = if common < MOST_COUNTED { common as u8 } else { MANY_TRIANGLES };
            for end in ends {
                triangles[end] = common.max(triangles[end]);
            }
        }
        for &friend in mine.iter() {
            is_friend[friend.index()] = 0;
        }
    }

    pub fn bytes(&self) -> usize {
        self.triangles.len() + size_of_val(&self.influence_cost[..]) + self.is_friend.len()
    }
}
