//! Serves the history, and replays it after each edit, so that a new query has a past too.
//!
//! The instance that is being served takes the edit in at once, as any daemon does. Meanwhile another replays the whole
//! log with the edit in force from the start, and is served in its place when it is done.

use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;

use super::save::Saver;
use crate::cli::output::{self, count};
use crate::daemon::kafka::TopicAccess;
use crate::daemon::{Instance, Launch, MemoryLog, Server};
use crate::engine::model::{Query, Time};
use crate::engine::network::Network;

const TICK: Duration = Duration::from_millis(25);

pub struct Replays {
    pub launch: Launch,
    pub log: MemoryLog,
    pub network: Network,
    /// The times of the first check-in and the last.
    pub period: Option<(Time, Time)>,
    pub saver: Option<Saver>,
}

impl Replays {
    /// Runs until a signal comes.
    pub fn serve(self, mut server: Server) -> Result<()> {
        let stopping = watch::Sender::new(false);
        server.stop_on_signals(&stopping)?;
        let outcome = self.replay_until_stopped(&mut server, &|| *stopping.borrow());
        server.close();
        outcome
    }

    fn replay_until_stopped(&self, server: &mut Server, is_stopping: &dyn Fn() -> bool) -> Result<()> {
        let mut served: Option<Instance> = None;
        while !is_stopping() {
            let (log, network) = (self.log.for_a_replay(), self.network.clone());
            let launch = Launch { log: Some(log.clone()), ..self.launch.clone() };
            let mut instance = launch.prepare()?.start(|| Ok(network))?;
            let is_first = served.is_none();
            if is_first {
                server.serve(&instance);
            }
            let is_outdated = || is_stopping() || log.awaits_replay();
            if !self.await_replay(&mut instance, &|| if is_first { is_stopping() } else { is_outdated() })? {
                continue;
            }
            if is_first {
                self.announce(&instance, server);
            } else if let Some(Err(error)) = self.saver.as_ref().map(|saver| saver.save_queries(&queries_of(&instance)))
            {
                output::warn(format_args!("the edit is not saved: {error:#}"));
            }
            server.serve(&instance);
            let served = served.insert(instance);
            while !is_outdated() {
                served.check()?;
                std::thread::sleep(TICK);
            }
        }
        Ok(())
    }

    /// Says whether it was done before it was given up.
    fn await_replay(&self, instance: &mut Instance, is_given_up: &dyn Fn() -> bool) -> Result<bool> {
        let (first, last) = self.period.unwrap_or((Time::EPOCH, Time::EPOCH));
        let since_first = |time: Time| (time.as_micros() - first.as_micros()).max(0).unsigned_abs();
        let bar = output::progress("replaying the history", since_first(last));
        while !is_given_up() {
            instance.check()?;
            let status = instance.shared.status.read();
            if status.ready && status.lag == 0 {
                return Ok(true);
            }
            drop(status);
            bar.set_position(
                instance
                    .shared
                    .monitor
                    .try_read_for(TICK)
                    .and_then(|it| it.clock())
                    .map_or(bar.position(), since_first),
            );
            std::thread::sleep(TICK);
        }
        Ok(false)
    }

    fn announce(&self, instance: &Instance, server: &Server) {
        let standing = instance.shared.communities.iter().filter(|it| !it.community.answer.users.is_empty()).count();
        output::note(format_args!(
            "\nThe history ends with {}. Open http://{}/ to look, and stop with Ctrl-C.",
            count(standing, "group"),
            server.address
        ));
        match &self.saver {
            Some(saver) => output::note(saver.next_steps()),
            None => output::note(
                "Nothing is written. To keep the settings and queries for `feed` and `run`, add --save DIR.",
            ),
        }
    }
}

fn queries_of(instance: &Instance) -> Vec<Query> {
    let mut queries = Vec::from_iter(instance.shared.queries.iter().map(|query| Query::clone(&query)));
    queries.sort_unstable_by(|a, b| a.id.cmp(&b.id));
    queries
}
