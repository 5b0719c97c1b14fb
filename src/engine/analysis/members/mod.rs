//! What each member of a community means to it, and whether it is about to lose them.
//!
//! These read a published answer, and need no registered query. [`habit`] is how a member visits, [`remainder`] what is
//! left without some of them, [`influence`] whom they sway, and [`risk`] when to warn. [`events`] tells changes member
//! by member, and [`risk_watch`] adds each member's risk as it comes and goes.

#[cfg(test)]
mod event_tests;
mod events;
mod habit;
mod influence;
mod remainder;
mod risk;
mod risk_watch;
#[cfg(test)]
mod tests;
mod view;

use schemars::JsonSchema;
use serde::Serialize;

pub use self::events::{MemberEventLog, Transition, announce_members, announce_risks};
use self::influence::MemberGraph;
pub use self::risk::Risk;
pub use self::risk_watch::RiskWatch;
use self::view::CommunityView;
pub use self::view::{Subject, read_each};
use crate::engine::model::Time;
use crate::engine::monitor::Monitor;
use crate::engine::search::StepBudget;

/// The steps for one community: about a second of work, and enough for a thousand members.
pub const DEFAULT_WORK: u64 = 400_000_000;
const DAY_MICROS: f64 = 86_400e6;

/// One member of a community.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Member {
    /// The id of the query, or of the group.
    pub query: String,
    /// The member's id.
    pub user: String,
    /// Null if they have none.
    pub name: Option<String>,
    /// Their visits to the community's places, in the window.
    pub visits: usize,
    /// The latest of those. Null if the window has none left, and their leaving is not yet published.
    pub last_visit: Option<Time>,
    /// When those visits fall below `stay_visits`, or without that `min_user_visits`, if they do not come again.
    pub lapses_at: Time,
    /// How many other members cannot stay without them. Null if the work ran out first.
    pub takes_along: Option<usize>,
    /// Their mean influence on the other members, through members, from 0 to 1. Null if the work ran out first.
    pub influence: Option<f64>,
    /// Their friends among the members.
    pub friends: usize,
    /// The mean time between their outings to those places. Null with fewer than two.
    pub usual_gap_days: Option<f64>,
    /// Whether they lapse soon and are overdue. That foretells dropping out of the query, which need not mean never
    /// coming back.
    pub at_risk: bool,
}

/// A community's members.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Members {
    /// The id of the query, or of the group.
    pub query: String,
    /// The time at which the window ends.
    pub at: Time,
    /// In byte order of id.
    pub members: Vec<Member>,
    /// Null unless the community is at risk.
    pub risk: Option<Risk>,
    /// False if the work ran out, so that a `takes_along` or an `influence` is null, or a `takes_along` may be too high.
    pub complete: bool,
}

/// The members of each community, in the order given. It spends about so many steps on each.
pub fn members(monitor: &Monitor, subjects: &[Subject<'_>], steps: u64) -> Vec<Members> {
    read_each(monitor, subjects, |view| members_of(view, steps))
}

fn members_of(view: &CommunityView<'_>, steps: u64) -> Members {
    let network = view.world.network;
    let graph = MemberGraph::new(&view.users, view.query.topic.as_deref(), network);
    let for_influence = &mut StepBudget::new(steps / 4);
    let for_searches = &mut StepBudget::new(steps - steps / 4);
    let mut remainder = view.remainder();
    let whole = remainder.without(&[], steps / 4, for_searches);
    let mut complete = whole.is_optimal();

    let mut members = Vec::with_capacity(view.users.len());
    for (position, (id, habit)) in view.answer.users.iter().zip(&view.habits).enumerate() {
        let takes_along = match view.users[position] {
            _ if for_searches.left == 0 => None,
            Some(user) if whole.users.contains(&user) => {
                let fair_share = for_searches.left / (view.users.len() - position) as u64;
                let left = remainder.without(&[user], fair_share, for_searches);
                complete &= left.is_optimal();
                Some((whole.users.len() - 1).saturating_sub(left.users.len()))
            }
            // They have left since the answer was published.
            _ => Some(0),
        };
        let influence = graph.mean_influence(position, for_influence).ok();
        complete &= takes_along.is_some() && influence.is_some();
        members.push(Member {
            query: view.answer.query.clone(),
            user: id.clone(),
            name: network.user_name(id).map(str::to_owned),
            visits: habit.visits,
            last_visit: habit.last_visit,
            lapses_at: habit.lapses_at,
            takes_along,
            influence: influence.map(to_three_decimals),
            friends: graph.friends(position),
            usual_gap_days: habit.usual_gap_micros.map(|micros| to_three_decimals(micros as f64 / DAY_MICROS)),
            at_risk: view.is_at_risk(habit),
        });
    }
    Members { query: view.answer.query.clone(), at: view.now, members, risk: view.risk(), complete }
}

fn to_three_decimals(number: f64) -> f64 {
    (number * 1_000.0).round() / 1_000.0
}
