//! The stages that can be out of date.

/// The earliest stage that is out of date. Every later stage may be out of date with it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stale {
    Nothing,
    Peel,
    /// There may be more candidates.
    Frontier,
    /// The candidates must be found anew, though the profiles hold.
    Candidates,
    #[default]
    Seed,
}
