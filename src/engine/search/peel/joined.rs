//! Whether a few users are joined to each other, without reading everyone.
//!
//! A graph that was connected still is, if the loose ends of whatever was removed from it are joined.

use std::collections::VecDeque;

use hashbrown::HashMap;

/// In a smaller problem, reading everyone is as quick.
const LEAST_USERS: usize = 24;
const USERS_PER_END: usize = 12;
const STEPS_PER_NEIGHBOUR: u64 = 4;

/// Whether so many loose ends are few enough to try, among so many users.
pub fn are_few(ends: usize, users: usize) -> bool {
    users >= LEAST_USERS && ends * USERS_PER_END <= users
}

/// A breadth-first search goes out from each of `starts` in step, and those that meet are merged. So the cost is that
/// of the smallest part if they are split, and of meeting halfway if not. `neighbours` adds a user's to a list.
pub fn are_joined(starts: &[usize], steps: &mut u64, mut neighbours: impl FnMut(usize, &mut Vec<usize>)) -> bool {
    let mut starts = starts.to_vec();
    starts.sort_unstable();
    starts.dedup();
    let mut reached_by: HashMap<usize, usize> = starts.iter().copied().zip(0..).collect();
    let mut frontiers: Vec<VecDeque<usize>> = starts.iter().map(|&user| VecDeque::from([user])).collect();
    let mut merged_into: Vec<usize> = (0..starts.len()).collect();
    let mut turns = VecDeque::from(merged_into.clone());
    let mut parts = starts.len();
    let mut found = Vec::new();
    while parts > 1
        && let Some(search) = turns.pop_front()
    {
        if merged_into[search] != search {
            continue;
        }
        let Some(user) = frontiers[search].pop_front() else { return false };
        turns.push_back(search);
        found.clear();
        neighbours(user, &mut found);
        *steps += STEPS_PER_NEIGHBOUR * (1 + found.len() as u64);
        for &neighbour in &found {
            let mut other = *reached_by.entry(neighbour).or_insert_with(|| {
                frontiers[search].push_back(neighbour);
                search
            });
            while merged_into[other] != other {
                other = merged_into[other];
            }
            if other != search {
                let frontier = std::mem::take(&mut frontiers[other]);
                frontiers[search].extend(frontier);
                merged_into[other] = search;
                parts -= 1;
            }
        }
    }
    true
}
