//! The threads that read the changes topic for requests. Each connects when it is first needed, and lets go when idle.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::error::HistoryError;
use crate::daemon::kafka::{BrokerError, ChangeLog, ChangesTopic, Clients};
use crate::daemon::thread_pool::lower_priority;

const THREADS: usize = 2;
const MOST_WAITING: usize = 32;
/// How long a request may wait for a thread.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// How long a request goes on starting to read blocks.
const READING_TIME: Duration = Duration::from_secs(2);
const IDLE_TIMEOUT: Duration = Duration::from_secs(300);

pub(super) type Job = Box<dyn FnOnce(Result<&mut dyn ChangeLog, BrokerError>) + Send>;

pub(super) struct Readers {
    pub jobs: SyncSender<Job>,
}

impl Readers {
    /// The threads end when this is dropped.
    pub fn start(clients: &Clients, is_embedded: bool) -> std::io::Result<Self> {
        let (jobs, queue) = mpsc::sync_channel(MOST_WAITING);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..THREADS {
            let (clients, queue) = (clients.clone(), queue.clone());
            let work = move || {
                // The embedded broker gives one batch for each fetch, so there the time goes in waking up, not in work.
                if !is_embedded {
                    lower_priority();
                }
                serve(&clients, &queue);
            };
            std::thread::Builder::new().name("history".to_owned()).spawn(work)?;
        }
        Ok(Self { jobs })
    }

    /// Runs `work` when a thread is free. Its second argument says when the time is up, or the caller has gone.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut dyn ChangeLog, &dyn Fn() -> bool) -> Result<T, HistoryError> + Send + 'static,
    ) -> Result<T, HistoryError> {
        let ((reply, outcome), queued) = (oneshot::channel(), Instant::now());
        let job: Job = Box::new(move |topic| {
            if reply.is_closed() || queued.elapsed() > LONGEST_WAIT {
                return;
            }
            let began = Instant::now();
            let is_over = || reply.is_closed() || began.elapsed() > READING_TIME;
            let result = topic.map_err(HistoryError::from).and_then(|topic| work(topic, &is_over));
            reply.send(result).ok();
        });
        self.jobs.try_send(job).map_err(|_| HistoryError::Busy)?;
        outcome.await.unwrap_or(Err(HistoryError::Busy))
    }
}

fn serve(clients: &Clients, queue: &Mutex<Receiver<Job>>) {
    let mut connected = None;
    loop {
        let job = queue.lock().recv_timeout(IDLE_TIMEOUT);
        match job {
            Ok(job) => match connected.take().map_or_else(|| ChangesTopic::new(clients), Ok) {
                Ok(topic) => job(Ok(connected.insert(topic))),
                Err(error) => job(Err(error)),
            },
            Err(RecvTimeoutError::Timeout) => connected = None,
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
