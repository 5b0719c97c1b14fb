//! Keeps the index in step with the window and the network.

use super::planner::Planner;
use super::{Monitor, Pacing, Plan};
use crate::engine::index::{Index, UpkeepBudget};
use crate::engine::window::{Counts, Window};

/// One piece of upkeep, which takes about half a millisecond.
const PIECE: UpkeepBudget = UpkeepBudget(500_000);
/// About a tenth of what it costs to count a visit.
const STEPS_PER_TOUCH: usize = 10;

/// The counts of the indexed window, if the index has heard of every change to them.
fn indexed_counts<'a>(index: &Index, window: &'a Window) -> Option<&'a Counts> {
    window.counts(index.length()?).filter(|counts| counts.untaken_touches() == Some(0))
}

pub fn planner<'a>(plan: Plan, index: Option<&'a Index>, window: &Window) -> Planner<'a> {
    Planner { plan, index: index.filter(|index| indexed_counts(index, window).is_some()) }
}

impl Monitor {
    pub(crate) fn planner(&self) -> Planner<'_> {
        planner(self.options.plan, self.index.as_ref(), &self.window)
    }

    /// Does a bounded piece of index upkeep, and says whether more is waiting. Call it after publishing:
    /// between a change to the visits and the next refresh it does nothing.
    pub(crate) fn upkeep(&mut self) -> bool {
        self.upkeep_for(PIECE)
    }

    /// Upkeep for a caller who never says when it is idle: a small share of a batch's own cost, or a whole piece if
    /// the batch was empty or every search needs the index.
    pub(super) fn upkeep_after(&mut self, touches: Option<usize>) {
        let share = touches.filter(|&touches| touches > 0 && self.options.plan != Plan::Index);
        self.upkeep_for(share.map_or(PIECE, |touches| UpkeepBudget(STEPS_PER_TOUCH * touches)));
    }

    /// Empties the index, for upkeep to build it again.
    pub(crate) fn restart_index(&mut self) {
        if let Some(index) = &mut self.index {
            index.restart();
        }
    }

    /// Brings the index fully up to date with the last refresh, however long that takes.
    pub(crate) fn finish_upkeep(&mut self) {
        while self.upkeep_for(UpkeepBudget::UNLIMITED) {}
    }

    pub(crate) fn upkeep_for(&mut self, steps: UpkeepBudget) -> bool {
        let Some(index) = &mut self.index else { return false };
        indexed_counts(index, &self.window).is_some_and(|counts| index.upkeep(&self.network, counts, steps))
    }

    /// Builds the index now if the plan forces its use, for a caller who will only search.
    pub(crate) fn prepare_to_search(&mut self) {
        if self.options.plan == Plan::Index {
            self.refresh(Pacing::INLINE_ONLY);
            self.finish_upkeep();
        }
    }
}
