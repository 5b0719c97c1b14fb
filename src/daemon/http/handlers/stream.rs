//! Server-sent events: the current communities, then their changes.
//!
//! # Invariants
//! - A subscriber joins the broadcast of changes before the communities are read, and a change is skipped if the
//!   community that was sent already holds it. So there is no gap and no repeat.
//! - The loop never waits for a subscriber. One that the broadcast has overtaken is told so, and its stream ends.
//!   One that reads nothing loses its connection.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use foldhash::HashMap;
use serde::Serialize;
use serde_json::json;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::SendTimeoutError;
use tokio::time::{Instant, sleep, timeout_at};

use super::history::MEMBERS_ONLY;
use crate::daemon::http::api::{ApiState, MOST_SUBSCRIBERS, Reply};
use crate::daemon::http::input::{Kind, Param, Params};
use crate::daemon::http::problem::Problem;
use crate::daemon::http::server::HangUp;
use crate::daemon::shared::SharedState;

pub const MEDIA_TYPE: &str = "text/event-stream";
pub const ABOUT: &str = "A `community` event (a Published) for each query that has had a change and each group, one `synced`, and \
    then a `change` event (a Change) for each change. A reader that falls behind gets `dropped`, and should reconnect.";
pub const QUERY: Param = Param {
    name: "query",
    about: "Follow only this query, with its groups, or this group. Repeat it for more.",
    kind: Kind::Texts,
};

/// How often a quiet stream gets a comment, which keeps proxies from closing it.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// How long a subscriber may read nothing.
const STALL_TIMEOUT: Duration = Duration::from_secs(15);
/// Events are written together up to about this size.
const CHUNK_BYTES: usize = 64 << 10;
const CATCH_UP_POLL: Duration = Duration::from_millis(50);

pub async fn changes(
    State(api): ApiState,
    Extension(params): Extension<Params>,
    Extension(hang_up): Extension<HangUp>,
) -> Reply {
    let full =
        |_| Problem::busy(format!("{MOST_SUBSCRIBERS} streams are open already; read the changes topic instead"));
    let place = api.subscribers.clone().try_acquire_owned().map_err(full)?;
    let (sender, mut chunks) = mpsc::channel(1);
    let mut subscriber =
        Subscriber::new(api.shared.clone(), params.texts(&QUERY).map(str::to_owned).collect(), sender.clone());
    subscriber.members_only = params.flag(&MEMBERS_ONLY);
    tokio::spawn(async move {
        let end = tokio::select! {
            Err(end) = subscriber.follow() => end,
            () = sender.closed() => End::Gone,
            () = api.shared.stopped() => End::Gone,
        };
        if end != End::Gone {
            api.shared.metrics.subscribers_dropped.inc();
        }
        if end == End::Stalled {
            hang_up.now();
        }
        drop(place);
    });
    let body = futures_util::stream::poll_fn(move |cx| chunks.poll_recv(cx).map(|it| it.map(Ok::<_, Infallible>)));
    // The second header keeps nginx from holding events back.
    let headers = [(header::CONTENT_TYPE.as_str(), MEDIA_TYPE), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(body)).into_response())
}

#[derive(Debug, PartialEq)]
enum End {
    Gone,
    Overtaken,
    Stalled,
}

struct Subscriber {
    shared: Arc<SharedState>,
    /// Empty for all.
    queries: BTreeSet<String>,
    members_only: bool,
    out: mpsc::Sender<Vec<u8>>,
    chunk: Vec<u8>,
    flushed_at: Instant,
    stall_timeout: Duration,
}

impl Subscriber {
    fn new(shared: Arc<SharedState>, queries: BTreeSet<String>, out: mpsc::Sender<Vec<u8>>) -> Self {
        let chunk = b"retry: 1000\n\n".to_vec();
        Self {
            shared,
            queries,
            members_only: false,
            out,
            chunk,
            flushed_at: Instant::now(),
            stall_timeout: STALL_TIMEOUT,
        }
    }

    async fn follow(mut self) -> Result<Infallible, End> {
        // Browsers reconnect after a closed stream but not after an error status, so a start is waited out here.
        while !self.shared.is_caught_up() {
            self.flush().await?;
            sleep(CATCH_UP_POLL).await;
        }
        let mut changes = self.shared.subscribe();
        let mut sent = self.send_communities().await?;
        loop {
            match timeout_at(self.flushed_at + KEEP_ALIVE, changes.recv()).await {
                Ok(Ok(change)) if sent.get(&change.query).is_some_and(|seq| change.seq <= *seq) => {}
                Ok(Ok(change)) if self.members_only && !change.touches_members() => {}
                Ok(Ok(change)) if self.wants(&change.query, change.group_of.as_deref()) => {
                    sent.remove(&change.query);
                    self.event("change", &*change);
                }
                Ok(Ok(_)) | Err(_) => {}
                Ok(Err(RecvError::Lagged(_))) => {
                    self.event("dropped", &json!({"detail": "this stream fell too far behind; connect again"}));
                    return self.flush().await.and(Err(End::Overtaken));
                }
                Ok(Err(RecvError::Closed)) => return Err(End::Gone),
            }
            if changes.is_empty() || self.chunk.len() >= CHUNK_BYTES {
                self.flush().await?;
            }
        }
    }

    /// Returns the `seq` of each.
    async fn send_communities(&mut self) -> Result<HashMap<String, u64>, End> {
        let communities = self.shared.communities.iter();
        let wanted = communities.filter(|entry| self.wants(entry.key(), entry.community.answer.group_of.as_deref()));
        let mut current: Vec<_> = wanted.map(|entry| (entry.key().clone(), entry.clone())).collect();
        current.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let mut count = 0;
        for (_, published) in current.iter().filter(|(_, published)| !published.community.answer.is_ended_group()) {
            count += 1;
            self.event("community", &**published);
            if self.chunk.len() >= CHUNK_BYTES {
                self.flush().await?;
            }
        }
        self.event("synced", &json!({"communities": count}));
        self.flush().await?;
        Ok(current.into_iter().map(|(id, published)| (id, published.community.seq)).collect())
    }

    fn wants(&self, id: &str, group_of: Option<&str>) -> bool {
        self.queries.is_empty() || self.queries.contains(id) || group_of.is_some_and(|it| self.queries.contains(it))
    }

    /// Compact JSON has no line break, so no id can end the event or start another.
    fn event(&mut self, name: &str, data: &impl Serialize) {
        self.chunk.extend([b"event: ", name.as_bytes(), b"\ndata: "].into_iter().flatten());
        self.chunk.extend(crate::daemon::records::to_json(data));
        self.chunk.extend(b"\n\n");
    }

    async fn flush(&mut self) -> Result<(), End> {
        if self.chunk.is_empty() {
            if self.flushed_at.elapsed() < KEEP_ALIVE {
                return Ok(());
            }
            self.chunk.extend(b":\n\n");
        }
        let sent = self.out.send_timeout(std::mem::take(&mut self.chunk), self.stall_timeout).await;
        self.flushed_at = Instant::now();
        sent.map_err(|error| if matches!(error, SendTimeoutError::Timeout(_)) { End::Stalled } else { End::Gone })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn subscribe(shared: &Arc<SharedState>) -> (Subscriber, mpsc::Receiver<Vec<u8>>) {
        let (sender, chunks) = mpsc::channel(1);
        (Subscriber::new(shared.clone(), BTreeSet::new(), sender), chunks)
    }

    fn events(chunk: &[u8]) -> Vec<(String, serde_json::Value)> {
        let blocks = str::from_utf8(chunk).unwrap().split("\n\n");
        let parts = blocks.filter_map(|block| block.strip_prefix("event: ")?.split_once("\ndata: "));
        parts.map(|(name, data)| (name.to_owned(), serde_json::from_str(data).unwrap())).collect()
    }

    #[tokio::test]
    async fn whenever_a_subscriber_joins_it_sees_each_later_change_once() {
        const LAST: u64 = 5_000;
        let shared = SharedState::for_tests();
        shared.publish_members("q", &["first"]);
        let the_loop = shared.clone();
        std::thread::spawn(move || (2..=LAST).for_each(|n| the_loop.publish_members("q", &[&n.to_string()])));
        let follower = async |_| {
            let (subscriber, mut chunks) = subscribe(&shared);
            tokio::spawn(subscriber.follow());
            let mut seqs = Vec::new();
            while seqs.last() != Some(&LAST) {
                seqs.extend(events(&chunks.recv().await.unwrap()).iter().filter_map(|(_, it)| it["seq"].as_u64()));
            }
            assert_eq!(seqs, Vec::from_iter(seqs[0]..=LAST));
        };
        futures_util::future::join_all((0..20).map(follower)).await;
    }

    #[tokio::test]
    async fn a_subscriber_that_is_overtaken_is_told_and_gets_nothing_after_the_gap() {
        let shared = SharedState::for_tests();
        let (subscriber, mut chunks) = subscribe(&shared);
        let following = tokio::spawn(subscriber.follow());
        assert_eq!(events(&chunks.recv().await.unwrap())[0].0, "synced");
        (0..20_000).for_each(|n| shared.publish_members("q", &[&n.to_string()]));
        assert_eq!(Vec::from_iter(events(&chunks.recv().await.unwrap()).into_iter().map(|it| it.0)), ["dropped"]);
        assert_eq!((following.await.unwrap(), chunks.recv().await), (Err(End::Overtaken), None));
    }

    #[tokio::test]
    async fn a_subscriber_that_reads_nothing_is_given_up() {
        let shared = SharedState::for_tests();
        let (subscriber, unread) = subscribe(&shared);
        let following = tokio::spawn(Subscriber { stall_timeout: Duration::from_millis(10), ..subscriber }.follow());
        while unread.is_empty() {
            tokio::task::yield_now().await;
        }
        shared.publish_members("q", &["ana"]);
        assert_eq!(following.await.unwrap(), Err(End::Stalled));
    }
}
