//! The engine driven as the daemon drives it: batches come at a steady rate, and long evaluations run in the background.

use std::time::{Duration, Instant};

use regulars::internal::BackgroundThreads;
use regulars::internal::bench_hooks::{self, Pacing};
use regulars::{CheckIn, Monitor};

use crate::measure::{Times, ms, timed};

/// Batches of 200 then make 10,000 check-ins a second.
const EVERY: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Paced {
    /// How long each batch kept the stream waiting. Every query that was evaluated inline is current after that.
    pub held: Times,
    /// How long it was until the slowest query was current with each batch.
    pub settled: Times,
    /// How many evaluations went to the background.
    pub background: usize,
}

impl Paced {
    pub fn summary(&self) -> String {
        format!(
            "holds the stream {} mean, {} p99; {:.1} background evaluations a batch; every query current after {}",
            ms(self.held.mean()),
            ms(self.held.quantile(0.99)),
            self.background as f64 / self.held.0.len() as f64,
            self.settled.summary()
        )
    }
}

/// A monitor's background threads. What is under way in them outlasts a run.
pub struct Background {
    pacing: Pacing,
    threads: BackgroundThreads,
}

impl Background {
    pub fn new() -> Self {
        let pacing = Pacing::for_cores(rayon::current_num_threads());
        Self { pacing, threads: BackgroundThreads::new(pacing, || ()) }
    }
}

/// Applies the batches, and waits until every query is current with the last.
pub fn run(
    monitor: &mut Monitor,
    &Background { pacing, ref threads }: &Background,
    batches: Vec<Vec<CheckIn<'_>>>,
) -> Paced {
    let results = || std::iter::from_fn(|| threads.take_result().expect("no panic"));
    let (mut paced, mut rounds, mut batches) = (Paced::default(), Vec::new(), batches.into_iter().peekable());
    while batches.peek().is_some() || paced.settled.0.len() < rounds.len() {
        let (batch, began) = (batches.next(), Instant::now());
        let is_batch = batch.is_some();
        let end = batch.iter().flatten().map(|check_in| check_in.time).max();
        let ((number, settled, background), held_ms) = timed(|| {
            monitor.ingest(batch.into_iter().flatten());
            let mut background = Vec::new();
            loop {
                let round = bench_hooks::advance_in_background(monitor, end, pacing, results());
                background.extend(round.background);
                if !round.is_cut_short {
                    break (round.number, round.settled, background);
                }
            }
        });
        if is_batch {
            paced.held.0.push(held_ms);
            paced.background += background.len();
            rounds.push((number, began));
        }
        for evaluation in background {
            threads.submit(evaluation);
        }
        let newly = rounds[paced.settled.0.len()..].iter().take_while(|(number, _)| *number <= settled);
        paced.settled.0.extend(newly.map(|(_, began)| began.elapsed().as_secs_f64() * 1e3));
        std::thread::sleep(EVERY.saturating_sub(began.elapsed()));
    }
    paced
}
