//! The threads that read the changes topic for requests. Each connects when it is first needed, and lets go when idle.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::error::HistoryError;
use crate::daemon::background::lower_priority;
use crate::daemon::kafka::{BrokerError, ChangeLog, TopicAccess};
use crate::daemon::turns::{LONGEST_WAIT, Turns};

const THREADS: usize = 2;
const MOST_WAITING: usize = 32;
/// How long a request goes on starting to read blocks.
const READING_TIME: Duration = Duration::from_secs(2);
const IDLE_TIMEOUT: Duration = Duration::from_secs(300);

pub(super) type Job = Box<dyn FnOnce(Result<&mut dyn ChangeLog, BrokerError>) + Send>;

pub(super) struct Readers {
    pub jobs: Sender<Job>,
    pub turns: Turns,
}

impl Readers {
    /// The threads end when this is dropped.
    pub fn start(topics: &Arc<dyn TopicAccess>) -> std::io::Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..THREADS {
            let (topics, queue) = (topics.clone(), queue.clone());
            let work = move || {
                lower_priority();
                serve(&*topics, &queue);
            };
            std::thread::Builder::new().name("history".to_owned()).spawn(work)?;
        }
        Ok(Self { jobs, turns: Turns::new(THREADS, THREADS + MOST_WAITING) })
    }

    /// Runs `work` when a thread is free. Its second argument says when the time is up, or the caller has gone.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut dyn ChangeLog, &dyn Fn() -> bool) -> Result<T, HistoryError> + Send + 'static,
    ) -> Result<T, HistoryError> {
        let turn = self.turns.take(LONGEST_WAIT).await.ok_or(HistoryError::Busy)?;
        let (reply, outcome) = oneshot::channel();
        let job: Job = Box::new(move |topic| {
            let _turn = turn;
            if reply.is_closed() {
                return;
            }
            let began = Instant::now();
            let is_over = || reply.is_closed() || began.elapsed() > READING_TIME;
            let result = topic.map_err(HistoryError::from).and_then(|topic| work(topic, &is_over));
            reply.send(result).ok();
        });
        self.jobs.send(job).map_err(|_| HistoryError::Busy)?;
        outcome.await.unwrap_or(Err(HistoryError::Busy))
    }
}

fn serve(topics: &dyn TopicAccess, queue: &Mutex<Receiver<Job>>) {
    let mut connected = None;
    loop {
        let job = queue.lock().recv_timeout(IDLE_TIMEOUT);
        match job {
            Ok(job) => match connected.take().map_or_else(|| topics.change_log(), Ok) {
                Ok(topic) => job(Ok(&mut **connected.insert(topic))),
                Err(error) => job(Err(error)),
            },
            Err(RecvTimeoutError::Timeout) => connected = None,
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
