//! The rules of a community as clauses, but for being connected, which [`cuts`](super::cuts) adds as it is needed.

use batsat::Lit;
use fixedbitset::FixedBitSet;

use super::counter::Counter;
use super::formula::Formula;
use crate::engine::search::kernel::{Kernel, Neighbour};
use crate::engine::search::peel::{Constraints, Subproblem};
use crate::engine::search::rules::Thresholds;
use crate::engine::search::sets::in_both;

const FEW_VISITORS: usize = 8;

/// A least average as a fraction of whole numbers.
#[derive(Clone, Copy)]
struct Average {
    visits: u64,
    visitors: u64,
}

impl Average {
    /// The lowest that up to so many visitors can have and still pass. So no place that qualifies is lost to rounding.
    fn least_passing(thresholds: Thresholds, most_visitors: usize) -> Self {
        let passing = (1..=most_visitors as u32).map(|visitors| {
            let too_few = ((thresholds.place_average * f64::from(visitors)) as u64).saturating_sub(1);
            let visits = (too_few..).find(|&visits| thresholds.meets_average(visits, visitors)).unwrap_or(too_few);
            Self { visits, visitors: visitors.into() }
        });
        let lowest = passing.min_by(|a, b| (a.visits * b.visitors).cmp(&(b.visits * a.visitors)));
        lowest.unwrap_or(Self { visits: 0, visitors: 1 })
    }
}

/// A peeled subproblem as a formula. What the subproblem lacks has a literal that never holds.
pub struct Encoding {
    pub formula: Formula,
    /// The user is a member.
    pub users: Vec<Lit>,
    /// The place qualifies. One that does may also be left out.
    pub places: Vec<Lit>,
    /// The friendship is in the truss. There are none where `k` is 2.
    edges: Vec<Lit>,
    /// The places whose average is left out until a solution breaks it. It would take many clauses, and seldom matters.
    unchecked: Vec<usize>,
}

impl Encoding {
    /// Its formula may be [full](Formula::is_full).
    pub fn of(kernel: &Kernel, root: &Subproblem) -> Self {
        let mut formula = Formula::new();
        let mut variables = |set: &FixedBitSet| -> Vec<Lit> {
            (0..set.len()).map(|it| if set.contains(it) { formula.variable() } else { !formula.truth }).collect()
        };
        let (users, places) = (variables(&root.users), variables(&root.places));
        let edges = if kernel.thresholds.triangles > 0 { variables(&root.edges) } else { Vec::new() };
        let mut encoding = Self { formula, users, places, edges, unchecked: Vec::new() };
        for user in root.users.ones() {
            if !encoding.formula.is_full() {
                encoding.add_user(kernel, root, user);
            }
        }
        for place in root.places.ones() {
            if !encoding.formula.is_full() {
                encoding.add_place(kernel, root, place);
            }
        }
        encoding
    }

    /// What it takes to go along a friendship from a member.
    pub fn link(&self, to: &Neighbour) -> Lit {
        self.edges.get(to.edge as usize).copied().unwrap_or(self.users[to.friend as usize])
    }

    fn add_user(&mut self, kernel: &Kernel, root: &Subproblem, user: usize) {
        let member = self.users[user];
        if root.chosen.contains(user) {
            self.formula.any([member]);
        }
        let visits = kernel.visits_of[user].iter().filter(|it| root.places.contains(it.other as usize));
        let visits = visits.map(|it| (u64::from(it.count), self.places[it.other as usize])).collect();
        self.formula.at_least(member, visits, kernel.visits_needed(user));

        let friends = kernel.friends_of[user].iter().filter(|it| root.edges.contains(it.edge as usize));
        let links: Vec<Lit> = friends.clone().map(|it| self.link(it)).collect();
        self.formula.any(links.into_iter().chain([!member]));
        if kernel.thresholds.triangles > 0 {
            for friend in friends.filter(|it| it.friend as usize > user) {
                self.add_friendship(kernel, root, user, friend);
            }
        }
    }

    fn add_friendship(&mut self, kernel: &Kernel, root: &Subproblem, user: usize, friend: &Neighbour) {
        let edge = self.link(friend);
        self.formula.any([!edge, self.users[user]]);
        self.formula.any([!edge, self.users[friend.friend as usize]]);
        let theirs = &kernel.friends_of[friend.friend as usize];
        let mut triangles = Vec::new();
        for mine in kernel.friends_of[user].iter().filter(|it| root.edges.contains(it.edge as usize)) {
            let Ok(at) = theirs.binary_search_by_key(&mine.friend, |it| it.friend) else { continue };
            // Where one triangle is enough, it supports its own other sides.
            let triangle = if kernel.thresholds.triangles == 1 {
                self.users[mine.friend as usize]
            } else {
                let triangle = self.formula.variable();
                self.formula.any([!triangle, self.link(mine)]);
                self.formula.any([!triangle, self.link(&theirs[at])]);
                triangle
            };
            if root.edges.contains(theirs[at].edge as usize) {
                triangles.push((1, triangle));
            }
        }
        self.formula.at_least(edge, triangles, kernel.thresholds.triangles as u64);
    }

    fn add_place(&mut self, kernel: &Kernel, root: &Subproblem, place: usize) {
        let qualifies = self.places[place];
        for user in in_both(&kernel.far[place], &root.users) {
            self.formula.any([!qualifies, !self.users[user]]);
        }
        let visitors = self.visitors(kernel, root, place);
        let visits = visitors.iter().map(|&(count, _)| u64::from(count)).sum();
        if visitors.len() > FEW_VISITORS && kernel.thresholds.meets_average(visits, visitors.len() as u32) {
            self.unchecked.push(place);
        } else {
            self.add_average(kernel.thresholds, place, &visitors);
        }
    }

    /// Each visitor's count, and their literal.
    pub fn visitors(&self, kernel: &Kernel, root: &Subproblem, place: usize) -> Vec<(u32, Lit)> {
        let visitors = kernel.visitors_of[place].iter().filter(|it| root.users.contains(it.other as usize));
        visitors.map(|it| (it.count, self.users[it.other as usize])).collect()
    }

    /// Adds the averages that were left out and that the last solution breaks, and says whether there are any.
    pub fn add_broken_averages(&mut self, kernel: &Kernel, root: &Subproblem, qualifying: &FixedBitSet) -> bool {
        let is_broken = |place: &mut usize| self.formula.holds(self.places[*place]) && !qualifying.contains(*place);
        let broken: Vec<usize> = self.unchecked.extract_if(.., is_broken).collect();
        for &place in &broken {
            self.add_average(kernel.thresholds, place, &self.visitors(kernel, root, place));
        }
        !broken.is_empty()
    }

    /// Demands that a place that qualifies meets the average. Each visitor has a count, and a literal for being a member.
    pub fn add_average(&mut self, thresholds: Thresholds, place: usize, visitors: &[(u32, Lit)]) {
        let average = Average::least_passing(thresholds, visitors.len());
        let (mut terms, mut least, mut not_below) = (Vec::new(), 0, vec![!self.places[place]]);
        for &(count, member) in visitors {
            let visits = u64::from(count) * average.visitors;
            if visits < average.visits {
                terms.push((average.visits - visits, !member));
                least += average.visits - visits;
            } else {
                terms.extend((visits > average.visits).then_some((visits - average.visits, member)));
                not_below.push(member);
            }
        }
        self.formula.any(not_below);
        self.formula.at_least(self.places[place], terms, least);
    }

    /// Has the users of each block join together, and at most `may_lose` of the previous members go.
    pub fn add_constraints(&mut self, constraints: &Constraints, root: &Subproblem, may_lose: usize) {
        for block in &constraints.blocks {
            for (&user, &next) in block.iter().zip(block.iter().cycle().skip(1)) {
                self.formula.any([!self.users[user], self.users[next]]);
            }
        }
        let previous: Vec<Lit> = in_both(&constraints.previous, &root.users).map(|user| self.users[user]).collect();
        if may_lose < previous.len() {
            let few_go = Counter::of(&previous).at_most(may_lose, &mut self.formula);
            self.formula.any([few_go]);
        }
    }
}
