//! What bounds a user's friendships: their triangles, and their influence on the user.

use super::Steps;
use super::roster::Roster;
use crate::network::{Cost, Friendships, Network, UserIx, in_common, row_mut};

/// Stands for any number of triangles from [`MOST_COUNTED`] on.
pub const MANY_TRIANGLES: u8 = u8::MAX;
/// Counting stops here, which keeps cliques and celebrities cheap.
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
pub struct Survey {
    ties: Vec<Ties>,
    pub surveyed: Roster,
    /// 1 for each friend of the user who is being surveyed.
    marks: Vec<u8>,
}

impl Survey {
    #[inline]
    pub fn of(&self, user: UserIx) -> Ties {
        if self.surveyed.has(user) { self.ties[user as usize] } else { Ties::default() }
    }

    /// Surveys those who need it, and says whether everyone has been.
    pub fn run(&mut self, network: &Network, steps: &mut Steps) -> bool {
        let (friendships, users) = (&network.friendships, network.users.len());
        self.marks.resize(users, 0);
        while steps.remain()
            && let Some(user) = self.surveyed.next_missing(users)
        {
            let strongest = friendships.topics().filter_map(|(_, topic)| topic.incoming(user).first());
            let sway = strongest.map(|sway| sway.cost).min().unwrap_or(Cost::MAX);
            *row_mut(&mut self.ties, user) = Ties { triangles: self.most_triangles(user, friendships, steps), sway };
            self.surveyed.tick(user);
        }
        self.surveyed.len() == users
    }

    fn most_triangles(&mut self, user: UserIx, friendships: &Friendships, steps: &mut Steps) -> u8 {
        let mine = friendships.of(user);
        steps.spend(50);
        mine.iter().for_each(|&friend| self.marks[friend as usize] = 1);
        // Reading first, with no branch on what is read, lets the cache misses overlap.
        std::hint::black_box(mine.iter().filter_map(|&it| friendships.of(it).first()).fold(0, |all, it| all | it));
        let mut most = 0;
        for theirs in mine.iter().map(|&friend| friendships.of(friend)) {
            if most >= MOST_COUNTED || theirs.len().min(mine.len()) <= most + 1 {
                continue;
            }
            steps.spend(20 + theirs.len().min(mine.len() * LOPSIDED));
            most = most.max(if mine.len() * LOPSIDED < theirs.len() {
                in_common(mine, theirs).count()
            } else {
                theirs.iter().map(|&other| usize::from(self.marks[other as usize])).sum()
            });
        }
        mine.iter().for_each(|&friend| self.marks[friend as usize] = 0);
        if most < MOST_COUNTED { most as u8 } else { MANY_TRIANGLES }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.ties[..]) + self.marks.len()
    }
}
