//! Peels again after some edits, looking only around them.
//!
//! Whatever the peel removed can come back only by way of a gain, or of something else that comes back: a user with a
//! friendship or a place, a place with a visitor, and a friendship with a triangle. All that is so joined to a gain is
//! put back. The rest would have survived the last peel, had it been able to survive this one.

use super::peeler::Peeler;
use super::subproblem::{LastLinked, Subproblem};
use crate::engine::search::kernel::{Kernel, Neighbour, Visits};

const LEAST_TO_GIVE_UP: usize = 16;
/// How many sides of triangles are looked up before giving up. Each costs several times what peeling a friendship does.
const LEAST_SIDES: usize = 4_096;
const FRIENDSHIPS_PER_SIDE: usize = 4;

/// What has been done to a problem since it was peeled. The seed's visits must be as they were.
#[derive(Default)]
pub struct KernelEdits {
    /// The users who are new, or have other visits or too-far pairs.
    pub users: Vec<usize>,
    /// Each user and place between which the count differs.
    pub visits: Vec<(usize, usize)>,
    /// Those of them that may keep more in: the count has risen, the user needs fewer visits, or is no longer too far.
    pub gains: Vec<(usize, usize)>,
    /// Those of them whose count has fallen to 0.
    pub visits_gone: Vec<(usize, usize)>,
    /// Each friendship that came, and each that went, as seen from one end.
    pub linked: Vec<(usize, Neighbour)>,
    pub unlinked: Vec<(usize, Neighbour)>,
}

impl KernelEdits {
    pub fn note_visits(&mut self, user: usize, place: usize, is_gain: bool) {
        self.visits.push((user, place));
        if is_gain {
            self.gains.push((user, place));
        }
    }
}

#[derive(Clone, Copy)]
enum Part {
    User(usize),
    Place(usize),
    Friendship(usize, Neighbour),
}

impl Peeler<'_> {
    /// Makes `sub` what a peel from scratch would leave, given what it left before. Says whether anything is left.
    pub fn repeel(&mut self, sub: &mut Subproblem, edits: &KernelEdits) -> bool {
        let was_a_link = |&(user, place): &(usize, usize)| sub.users.contains(user) && sub.places.contains(place);
        let visits_gone = edits.visits_gone.iter().copied().filter(was_a_link).collect();
        let last_linked = LastLinked { users: sub.users.clone(), places: sub.places.clone(), visits_gone };
        let Some(mut to_count) = self.put_back(sub, edits) else {
            return self.peel_from_scratch().map(|left| *sub = left).is_some();
        };

        for &(user, Neighbour { friend, edge }) in &edits.unlinked {
            if sub.edges.contains(edge as usize) {
                sub.edges.remove(edge as usize);
                self.recheck_friendships(user as u32);
                self.recheck_friendships(friend);
            }
        }
        self.averages_to_check.extend(edits.visits.iter().map(|&(_, place)| place));
        self.last_linked = Some(last_linked);
        sub.linked = None;
        sub.counted = Some(sub.places.clone());
        sub.without_conflict.clear();
        sub.none_remote_at = None;
        to_count.extend(&edits.users);
        for user in to_count {
            if sub.users.contains(user) && self.lacks_visits(user, &sub.places) {
                self.remove(sub, user);
            }
        }
        self.peel(sub, 0)
    }

    /// Whether a place remains, or could meet the average with the right visitors.
    fn is_hopeful_place(&self, sub: &Subproblem, place: usize) -> bool {
        let Kernel { visitors_of, thresholds, .. } = self.kernel;
        sub.places.contains(place) || visitors_of[place].iter().any(|it| !thresholds.is_below_average(it.count))
    }

    /// Whether a user remains, or has enough visits to such places.
    fn is_hopeful_user(&self, sub: &Subproblem, user: usize) -> bool {
        sub.users.contains(user) || {
            let hopeful = self.kernel.visits_of[user].iter().filter(|it| self.is_hopeful_place(sub, it.other as usize));
            hopeful.map(|it| u64::from(it.count)).sum::<u64>() >= self.kernel.visits_needed(user)
        }
    }

    /// Puts back all that the edits may have saved, to be checked by the next peel. Returns the users among it, or
    /// `None` if a peel from scratch is needed, or is quicker.
    fn put_back(&mut self, sub: &mut Subproblem, edits: &KernelEdits) -> Option<Vec<usize>> {
        let Kernel { friends_of, visits_of, visitors_of, thresholds, seed, .. } = self.kernel;
        // One of the seed's places could come back for anyone who is near it, and bring back anyone who is far from another.
        let seed_lost_a_place = visits_of[*seed].iter().any(|it| !sub.places.contains(it.other as usize));
        let is_local = !seed_lost_a_place || self.contested.is_clear();
        let most_users = LEAST_TO_GIVE_UP + self.kernel.users.len() / 8;
        // One who would lower a place's average can do no more for it than link its other visitors.
        let may_help = |it: &&Visits| thresholds.shared_places || !thresholds.is_below_average(it.count);
        let mut parts: Vec<Part> =
            edits.gains.iter().flat_map(|&(user, place)| [Part::User(user), Part::Place(place)]).collect();
        parts.extend(edits.linked.iter().map(|&(user, neighbour)| Part::Friendship(user, neighbour)));
        let mut users = Vec::new();
        // In a large clique one user's triangles outnumber everyone's friendships.
        let mut sides_left = LEAST_SIDES + self.kernel.edge_count / FRIENDSHIPS_PER_SIDE;
        while let Some(part) = parts.pop() {
            match part {
                Part::User(user) if !sub.users.contains(user) && self.is_hopeful_user(sub, user) => {
                    if !is_local || users.len() == most_users {
                        return None;
                    }
                    sub.users.insert(user);
                    sub.size += 1;
                    users.push(user);
                    self.recheck_friendships(user as u32);
                    parts.extend(friends_of[user].iter().map(|&it| Part::Friendship(user, it)));
                    parts.extend(visits_of[user].iter().filter(may_help).map(|it| Part::Place(it.other as usize)));
                }
                Part::Place(place) if !sub.places.contains(place) && self.is_hopeful_place(sub, place) => {
                    if !is_local {
                        return None;
                    }
                    sub.places.insert(place);
                    self.averages_to_check.insert(place);
                    parts.extend(visitors_of[place].iter().map(|it| Part::User(it.other as usize)));
                }
                Part::Friendship(user, Neighbour { friend, edge })
                    if !sub.edges.contains(edge as usize)
                        && self.is_hopeful_user(sub, user)
                        && self.is_hopeful_user(sub, friend as usize) =>
                {
                    sub.edges.insert(edge as usize);
                    let mut ends = [user, friend as usize];
                    ends.sort_by_key(|&end| friends_of[end].len());
                    self.recheck_friendships(ends[0] as u32);
                    parts.extend(ends.map(Part::User));
                    if thresholds.triangles > 0 {
                        sides_left = sides_left.checked_sub(friends_of[ends[0]].len())?;
                        push_triangles(self.kernel, sub, ends, &mut parts);
                    }
                }
                _ => {}
            }
        }
        Some(users)
    }
}

/// Adds the removed sides of each triangle on a friendship. The end with fewer friends comes first.
fn push_triangles(kernel: &Kernel, sub: &Subproblem, [first, second]: [usize; 2], parts: &mut Vec<Part>) {
    let theirs = &kernel.friends_of[second];
    for &side in &kernel.friends_of[first] {
        if let Ok(at) = theirs.binary_search_by_key(&side.friend, |it| it.friend) {
            for (end, side) in [(first, side), (second, theirs[at])] {
                if !sub.edges.contains(side.edge as usize) {
                    parts.push(Part::Friendship(end, side));
                }
            }
        }
    }
}
