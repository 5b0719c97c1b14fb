//! Clauses against users who are not connected: a way from the seed to a member crosses any border between them.

use batsat::Lit;
use fixedbitset::FixedBitSet;

use super::rules::Encoding;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::{Peeler, Subproblem};

/// Connected users, and what it would take to go beyond them.
struct Part {
    users: Vec<usize>,
    border: Vec<Lit>,
}

/// Rules out each way in which `members` fall into parts, and says whether they do.
pub fn add(
    encoding: &mut Encoding,
    peeler: &mut Peeler<'_>,
    root: &Subproblem,
    members: &FixedBitSet,
    qualifying: &FixedBitSet,
) -> bool {
    let kernel = peeler.kernel;
    let truss = peeler.truss_among(root, members);
    let mut splits = vec![parts(members, |user, part, reach| {
        for it in kernel.friends_of[user].iter().filter(|it| root.edges.contains(it.edge as usize)) {
            if truss.contains(it.edge as usize) {
                reach(it.friend as usize, part);
            } else {
                part.border.push(encoding.link(it));
            }
        }
    })];
    if kernel.thresholds.shared_places {
        splits.push(parts_by_places(encoding, kernel, members, qualifying));
    }
    peeler.steps += 4 * (kernel.edge_count + kernel.visits_of.total()) as u64;

    splits.retain(|parts| parts.len() > 1);
    for parts in &splits {
        for part in parts {
            let is_crossed = encoding.formula.variable();
            encoding.formula.any(part.border.iter().copied().chain([!is_crossed]));
            let has_seed = part.users.contains(&kernel.seed);
            // Of the seed's part and another, the border of the smaller is usually the one that says more.
            let beyond = parts.iter().filter(|other| match has_seed {
                true => other.users.len() >= part.users.len() && other.users[0] != part.users[0],
                false => other.users[0] == part.users[0],
            });
            for &user in beyond.flat_map(|other| &other.users) {
                encoding.formula.any([!encoding.users[user], is_crossed]);
            }
        }
    }
    !splits.is_empty()
}

fn parts_by_places(encoding: &Encoding, kernel: &Kernel, members: &FixedBitSet, qualifying: &FixedBitSet) -> Vec<Part> {
    let mut unread = qualifying.clone();
    parts(members, |user, part, reach| {
        for place in kernel.visits_of[user].iter().map(|it| it.other as usize) {
            if !qualifying.contains(place) {
                part.border.push(encoding.places[place]);
            } else if unread.contains(place) {
                unread.remove(place);
                for visitor in kernel.visitors_of[place].iter().map(|it| it.other as usize) {
                    if members.contains(visitor) {
                        reach(visitor, part);
                    } else {
                        part.border.push(encoding.users[visitor]);
                    }
                }
            }
        }
    })
}

/// `read` is given each member once. It adds to their part's border, and calls its last argument for their neighbours.
fn parts(members: &FixedBitSet, mut read: impl FnMut(usize, &mut Part, &mut dyn FnMut(usize, &mut Part))) -> Vec<Part> {
    let mut reached = FixedBitSet::with_capacity(members.len());
    let mut parts = Vec::new();
    for first in members.ones() {
        if reached.put(first) {
            continue;
        }
        let mut part = Part { users: vec![first], border: Vec::new() };
        let mut next = 0;
        while let Some(&user) = part.users.get(next) {
            next += 1;
            read(user, &mut part, &mut |other, part| part.users.extend((!reached.put(other)).then_some(other)));
        }
        parts.push(part);
    }
    parts
}
