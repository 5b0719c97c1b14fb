//! The past of communities, read from the changes topic. Nothing here touches the monitor or the daemon's loop.
//!
//! | Module | Job |
//! |---|---|
//! | `selection` | Which changes a request wants. |
//! | `walk`, `cursor` | Reading the topic backwards in bounded memory, and where to go on from. |
//! | `rewind` | A community as it was, by undoing changes. |
//! | `readers` | The threads that do the reading, and how long each request may take. |

mod cursor;
mod error;
mod readers;
mod rewind;
mod selection;
#[cfg(test)]
mod tests;
mod walk;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::time::timeout;

pub(crate) use cursor::Cursor;
pub(crate) use error::HistoryError;
use readers::Readers;
pub(crate) use rewind::PastCommunity;
use rewind::Rewind;
pub(crate) use selection::Selection;
pub(crate) use walk::Page;
use walk::Walk;

use crate::daemon::kafka::TopicAccess;
use crate::engine::model::{Community, Span, Time};

/// How many rewinds that ran out of time are kept for their callers to ask again.
const MOST_UNFINISHED: usize = 16;
/// How long a request that can do without the topic waits for its turn.
const OPTIONAL_WAIT: Duration = Duration::from_secs(3);
/// For how long after a failure such requests do without it, so that a missing permission does not slow each of them.
const OPTIONAL_REST: Duration = Duration::from_secs(60);

/// Answers questions about the past.
pub(crate) struct History {
    readers: Readers,
    /// Requests that can do without the topic take turns by this lock. It holds when the broker last failed one.
    optional: tokio::sync::Mutex<Option<Instant>>,
    future_allowance: Span,
    unfinished: Arc<Mutex<VecDeque<Rewind>>>,
}

impl History {
    /// It does not connect to the broker until it is asked something.
    pub fn start(topics: &Arc<dyn TopicAccess>, future_allowance: Span) -> std::io::Result<Self> {
        Ok(Self {
            readers: Readers::start(topics)?,
            optional: Default::default(),
            future_allowance,
            unfinished: Arc::default(),
        })
    }

    /// Up to `limit` changes, the newest first, from `before` or else from the topic's end.
    pub async fn page(&self, selection: Selection, before: Option<Cursor>, limit: usize) -> Result<Page, HistoryError> {
        let job = self.readers.run(move |log, is_over| {
            let extent = log.extent()?;
            Walk::new(log, &extent, &selection, before)?.page(limit, is_over)
        });
        job.await
    }

    /// The first page, unless others are waiting or the topic cannot be read.
    pub async fn page_if_idle(&self, selection: Selection, limit: usize) -> Option<Page> {
        let mut failed_at = timeout(OPTIONAL_WAIT, self.optional.lock()).await.ok()?;
        if failed_at.is_some_and(|at| at.elapsed() < OPTIONAL_REST) {
            return None;
        }
        let page = self.page(selection, None, limit).await;
        if let Err(HistoryError::Broker(error)) = &page {
            tracing::debug!("cannot read the history: {error}");
            *failed_at = Some(Instant::now());
        }
        page.ok()
    }

    /// A community as it was at a time. `latest` is none for a group whose record has been removed.
    pub async fn community_at(
        &self,
        id: String,
        latest: Option<Community>,
        at: Time,
    ) -> Result<PastCommunity, HistoryError> {
        if let Some(past) = latest.as_ref().and_then(|latest| PastCommunity::if_unchanged(latest, at)) {
            return Ok(past);
        }
        let (unfinished, future_allowance) = (self.unfinished.clone(), self.future_allowance);
        let job = self.readers.run(move |log, is_over| {
            let begun = {
                let mut unfinished = unfinished.lock();
                let found = unfinished.iter().position(|rewind| rewind.is_for(&id, at));
                found.and_then(|index| unfinished.remove(index))
            };
            let mut rewind = begun.unwrap_or_else(|| Rewind::new(id, latest, at));
            if let Some(past) = rewind.go_on(log, future_allowance, is_over)? {
                return Ok(past);
            }
            let mut unfinished = unfinished.lock();
            unfinished.truncate(MOST_UNFINISHED - 1);
            unfinished.push_front(rewind);
            Err(HistoryError::Unfinished)
        });
        job.await
    }
}
