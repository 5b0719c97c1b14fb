//! A copy of a monitor for long readers, who then keep nobody waiting.

use super::{Monitor, Options, Plan};

impl Monitor {
    /// The network, the clock and the visits as they are now, to search and explain on another thread.
    ///
    /// The copy shares all its memory with this monitor, and whichever writes first copies only the small page that it
    /// writes to. So it costs a few thousand pointers to take, and at worst the memory of one more window to hold.
    ///
    /// It has no registered queries. Nor has it the index, which never changes an answer, and which upkeep would have to
    /// copy whole.
    pub(crate) fn frozen(&self) -> Self {
        Self {
            window: self.window.frozen(),
            ..Self::new(self.network.clone(), Options { plan: Plan::Grow, ..self.options.clone() })
        }
    }
}
