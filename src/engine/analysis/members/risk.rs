//! When a member, and then a community, is at risk. `regulars backtest` judges the rule.

use schemars::JsonSchema;
use serde::Serialize;

use super::habit::Habit;
use super::view::CommunityView;
use crate::engine::model::{Span, Time};
use crate::engine::network::UserIx;
use crate::engine::search::StepBudget;

/// The steps for one community's verdict. Every group gets one, so they are few.
const WORK: u64 = 20_000_000;

impl Habit {
    /// When the member comes to be at risk, if their visits stay as they are: they then lapse within a quarter of the
    /// window, and have been away for their usual gap, if they have one.
    pub fn at_risk_from(&self, window: Span) -> Time {
        let Some(last_visit) = self.last_visit else { return Time::MIN };
        let lapsing = self.lapses_at.as_micros() - window.as_micros() / 4;
        let overdue = last_visit.as_micros() + self.usual_gap_micros.unwrap_or(0);
        Time::from_micros(lapsing.max(overdue)).unwrap_or(Time::MAX)
    }
}

/// A community whose members at risk would end it, or take a third of it, by leaving.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Risk {
    /// In byte order.
    pub members_at_risk: Vec<String>,
    /// How many members it would lose: those, and the others who cannot stay without them.
    pub would_lose: usize,
    /// Whether that is all of them.
    pub would_end: bool,
    /// When the first of them lapses.
    pub lapses_at: Time,
}

impl CommunityView<'_> {
    pub fn is_at_risk(&self, habit: &Habit) -> bool {
        habit.at_risk_from(self.query.window) <= self.now
    }

    /// `None` unless the community is at risk.
    pub fn risk(&self) -> Option<Risk> {
        let at_risk: Vec<usize> = (0..self.habits.len()).filter(|&it| self.is_at_risk(&self.habits[it])).collect();
        let lapses_at = at_risk.iter().map(|&member| self.habits[member].lapses_at).min()?;
        let gone: Vec<UserIx> = at_risk.iter().filter_map(|&member| self.users[member]).collect();
        let left = self.remainder().without(&gone, WORK / 4, &mut StepBudget::new(WORK)).users.len();
        let would_lose = self.users.len() - left;
        (3 * would_lose >= self.users.len()).then(|| Risk {
            members_at_risk: at_risk.iter().map(|&member| self.answer.users[member].clone()).collect(),
            would_lose,
            would_end: left == 0,
            lapses_at,
        })
    }
}
