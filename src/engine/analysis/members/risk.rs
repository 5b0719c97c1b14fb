//! When a member, and then a community, is at risk. `data/risk_backtest.rs` tunes the rule and judges it.

use schemars::JsonSchema;
use serde::Serialize;

use super::habit::Habit;
use super::view::CommunityView;
use crate::engine::model::Time;
use crate::engine::network::UserIx;
use crate::engine::search::StepBudget;

/// The steps for one community's verdict. Every group gets one, so they are few.
const WORK: u64 = 20_000_000;

/// A member is at risk if all of these hold.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RiskRule {
    /// They lapse within this share of the window.
    pub lapses_within: f64,
    /// They have been away for at least so many of their usual gaps, if they have one.
    pub gaps_away: f64,
    /// They have been away for at least this share of the window.
    pub away: f64,
}

impl RiskRule {
    pub const DEFAULT: Self = Self { lapses_within: 0.25, gaps_away: 1.0, away: 0.0 };

    pub fn flags(self, habit: &Habit, view: &CommunityView<'_>) -> bool {
        let Some(last_visit) = habit.last_visit else { return true };
        let window = view.query.window.as_micros() as f64;
        let away = (view.now.as_micros() - last_visit.as_micros()) as f64;
        let until_lapse = (habit.lapses_at.as_micros() - view.now.as_micros()) as f64;
        until_lapse <= self.lapses_within * window
            && away >= self.away * window
            && habit.usual_gap_micros.is_none_or(|gap| away >= self.gaps_away * gap as f64)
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
    /// The positions of the members at risk.
    pub fn members_at_risk(&self, rule: RiskRule) -> Vec<usize> {
        (0..self.habits.len()).filter(|&member| rule.flags(&self.habits[member], self)).collect()
    }

    /// `None` unless the community is at risk.
    pub fn risk(&self, rule: RiskRule) -> Option<Risk> {
        let at_risk = self.members_at_risk(rule);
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
