//! A stricter form of `shared_places`, for places that are short of their average.
//!
//! A member is linked to the seed by a chain of users and places, none of them twice. Each place in it qualifies with
//! both of its neighbours there. So a place that has room for one occasional visitor does not link two of them, though
//! the plain rule would let it.

use smallvec::SmallVec;

use super::peeler::Peeler;
use super::subproblem::Subproblem;

/// How a user has been reached.
#[derive(Clone, Copy, PartialEq)]
enum Reached {
    Not,
    /// A chain cannot go back into that place.
    OnlyThrough(u32),
    Freely,
}

/// Stands for the count of a visitor who is in a place's best average already.
const COUNTED: u32 = u32::MAX;

impl Peeler<'_> {
    /// Drops the users whom no such chain reaches, and says whether there were any.
    pub(super) fn drop_users_with_no_chain(&mut self, sub: &mut Subproblem) -> bool {
        let kernel = self.kernel;
        let added = |user: usize, count: u32| {
            if kernel.thresholds.is_below_average(count) && !sub.chosen.contains(user) { count } else { COUNTED }
        };
        let mut reached = vec![Reached::Not; kernel.users.len()];
        // For each place, the two users who have come into it with the highest counts. One cannot lead to themselves.
        let mut entries: Vec<SmallVec<[(u32, usize); 2]>> = vec![SmallVec::new(); kernel.places.len()];
        reached[kernel.seed] = Reached::Freely;
        let mut queue = vec![kernel.seed];
        while let Some(user) = queue.pop() {
            self.steps += 2 + 2 * kernel.visits_of[user].len() as u64;
            for it in &kernel.visits_of[user] {
                let place = it.other as usize;
                let entry = (added(user, it.count), user);
                if !sub.places.contains(place)
                    || reached[user] == Reached::OnlyThrough(it.other)
                    || !note_entry(&mut entries[place], entry)
                {
                    continue;
                }
                let with_entry = with_visitor(self.best_average(sub, place), entry.0);
                self.steps += 3 * kernel.visitors_of[place].len() as u64;
                for exit in &kernel.visitors_of[place] {
                    let other = exit.other as usize;
                    let (visits, visitors) = with_visitor(with_entry, added(other, exit.count));
                    if other == user || !sub.users.contains(other) || !kernel.thresholds.meets_average(visits, visitors)
                    {
                        continue;
                    }
                    reached[other] = match reached[other] {
                        Reached::Not => Reached::OnlyThrough(it.other),
                        Reached::OnlyThrough(first) if first != it.other => Reached::Freely,
                        _ => continue,
                    };
                    queue.push(other);
                }
            }
        }
        let unreached: Vec<usize> = sub.users.ones().filter(|&user| reached[user] == Reached::Not).collect();
        for &user in &unreached {
            self.remove(sub, user);
        }
        !unreached.is_empty()
    }
}

fn with_visitor((visits, visitors): (u64, u32), count: u32) -> (u64, u32) {
    if count == COUNTED { (visits, visitors) } else { (visits + u64::from(count), visitors + 1) }
}

/// Keeps an entry if it is new and among the best two, and says whether it is.
fn note_entry(best: &mut SmallVec<[(u32, usize); 2]>, entry: (u32, usize)) -> bool {
    if best.contains(&entry) || best.len() == 2 && entry.0 <= best[1].0 {
        return false;
    }
    best.truncate(1);
    best.push(entry);
    best.sort_by_key(|&(count, _)| std::cmp::Reverse(count));
    true
}
