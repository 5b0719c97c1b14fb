//! Runs long readers of the monitor where the stream does not wait for them.
//!
//! Each gets a frozen copy, taken when its turn comes, and a thread of low priority. Few run at once, since each keeps
//! its copy's old pages alive. A handler's future is dropped when its client leaves, and that cancels the work.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::lookups::Lookups;
use crate::daemon::background::spawn_at_low_priority;
use crate::daemon::http::problem::Problem;
use crate::daemon::turns::{LONGEST_WAIT, Turns};
use crate::engine::fuel::Cancellation;
use crate::engine::monitor::Monitor;

/// Two, so that one hard request leaves room for the others.
const MOST_RUNNING: usize = 2;
/// Those that are running, and those that wait for a turn.
const MOST_ADMITTED: usize = 32;

pub struct Searches {
    /// Taking a copy is a look-up like any other.
    lookups: Arc<Lookups>,
    turns: Turns,
}

struct CancelOnDrop(Cancellation);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Searches {
    pub fn new(lookups: Arc<Lookups>) -> Self {
        Self { lookups, turns: Turns::new(MOST_RUNNING, MOST_ADMITTED) }
    }

    /// Runs `job` on a [frozen](Monitor::frozen) monitor when its turn comes. If the caller goes, it is stopped.
    pub async fn read<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Monitor) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let busy = || Problem::busy("too many searches are under way; try again, with fewer at once");
        let turn = self.turns.take(LONGEST_WAIT).await.ok_or_else(busy)?;
        let monitor = self.lookups.read(Monitor::frozen).await?;

        let (reply, result) = oneshot::channel();
        let cancellation = Cancellation::default();
        let _cancel = CancelOnDrop(cancellation.clone());
        spawn_at_low_priority("search", move || {
            if let Ok(result) = cancellation.run(|| job(&monitor)) {
                reply.send(result).ok();
            }
            // The next turn begins only when this one's memory is free.
            drop(monitor);
            drop(turn);
        })
        .map_err(Problem::internal)?;
        result.await.map_err(|_| Problem::internal("a search has panicked"))
    }
}

#[cfg(test)]
impl Searches {
    pub fn for_tests(shared: &Arc<crate::daemon::shared::SharedState>) -> Arc<Self> {
        Arc::new(Self::new(Arc::new(Lookups::new(shared.clone()))))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::sync::mpsc;

    use axum::Router;
    use axum::response::IntoResponse;
    use axum::routing::post;
    use futures_util::FutureExt;
    use futures_util::future::join_all;
    use tokio::net::TcpListener;
    use tokio::time::timeout;

    use super::*;
    use crate::daemon::http::server;
    use crate::daemon::shared::SharedState;
    use crate::engine::search::StepBudget;
    use crate::{CheckIn, Time};

    fn status(problem: Problem) -> u16 {
        problem.into_response().status().as_u16()
    }

    #[tokio::test]
    async fn searches_past_the_queue_are_refused_and_the_rest_are_answered() {
        let searches = Searches::for_tests(&SharedState::for_tests());
        let turns = searches.turns.running.acquire_many(MOST_RUNNING as u32).await;
        let mut all: Vec<_> = (0..40).map(|_| Box::pin(searches.read(|_| ()))).collect();
        let mut refusals = Vec::new();
        all.retain_mut(|search| search.now_or_never().map(|it| refusals.push(status(it.unwrap_err()))).is_none());
        assert_eq!(refusals, [429; 8]);
        drop(turns);
        assert!(join_all(all).await.iter().all(Result::is_ok));
    }

    #[tokio::test]
    async fn the_loop_writes_and_other_searches_run_while_one_is_held_open() {
        let shared = SharedState::for_tests();
        let searches = Searches::for_tests(&shared);
        let ((begin, begun), (release, released)) = (oneshot::channel(), mpsc::channel());
        let held = searches.read(move |monitor| {
            begin.send(()).unwrap();
            released.recv().unwrap();
            (monitor.window().visit_count(), rayon::current_num_threads())
        });
        let meanwhile = async {
            begun.await.unwrap();
            shared.monitor.try_write().unwrap().ingest([CheckIn::new("ana", "grill", Time::EPOCH)]);
            let visits = searches.read(|monitor| monitor.window().visit_count()).await.unwrap();
            release.send(()).unwrap();
            visits
        };
        let (held, later) = tokio::join!(held, meanwhile);
        assert_eq!((held.unwrap(), later), ((0, 1), 1));
    }

    #[tokio::test]
    async fn a_client_that_leaves_stops_its_search_and_frees_its_turn() {
        let searches = Searches::for_tests(&SharedState::for_tests());
        let (begin, mut begun) = tokio::sync::mpsc::unbounded_channel();
        let for_route = searches.clone();
        let endless = async move |_body: String| {
            let job = move |_: &Monitor| {
                begin.send(()).unwrap();
                loop {
                    StepBudget::unlimited().spend(1);
                }
            };
            for_route.read::<()>(job).await
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        tokio::spawn(server::serve(listener, tokio::sync::watch::channel(Router::new().route("/", post(endless))).1));

        client.write_all(b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{}").unwrap();
        begun.recv().await.unwrap();
        assert_eq!(searches.turns.running.available_permits(), MOST_RUNNING - 1);
        drop(client);
        let every_turn = timeout(LONGEST_WAIT * 6, searches.turns.running.acquire_many(MOST_RUNNING as u32));
        assert!(every_turn.await.is_ok(), "the search goes on");
        assert_eq!(searches.turns.admitted.available_permits(), MOST_ADMITTED);
    }

    #[tokio::test]
    async fn a_search_that_panics_fails_alone() {
        let searches = Searches::for_tests(&SharedState::for_tests());
        for _ in 0..=MOST_RUNNING {
            assert_eq!(status(searches.read::<()>(|_| panic!("a bug")).await.unwrap_err()), 500);
        }
        searches.read(|_| ()).await.unwrap();
    }
}
