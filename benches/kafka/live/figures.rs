//! From what was observed to the cells of the table.

use std::fmt;
use std::time::{Duration, Instant};

use super::causes::Cause;
use super::subject::Load;

/// The worst lag is given for each of so many stretches of a run.
const STRETCHES: usize = 5;

/// What was observed of one load.
pub struct Run {
    pub load: Load,
    /// The offset of its first check-in.
    pub first: usize,
    pub began: Instant,
    pub watched_until: Instant,
    /// When every answer was seen to reflect the check-ins before each offset.
    pub progress: Vec<(Instant, usize)>,
    /// From the last check-in until the daemon had caught up, if it did.
    pub caught_up_after: Option<Duration>,
    /// In cores.
    pub daemon_cpu: f64,
    pub own_cpu: f64,
    pub most_late: Duration,
}

impl Run {
    /// The seconds from when one of its check-ins was due.
    fn age(&self, offset: usize, at: Instant) -> f64 {
        at.saturating_duration_since(self.began).as_secs_f64() - (offset - self.first) as f64 / self.load.rate as f64
    }

    pub fn lag(&self) -> String {
        let worst_of_stretch = |stretch: usize| {
            let [start, end] = [stretch, stretch + 1].map(|at| self.first + self.load.check_ins() * at / STRETCHES);
            // The check-in that waits longest for a step of the progress is the first that the step covers.
            let steps = self.progress.iter().map(|&(_, offset)| offset).filter(|offset| (start..end).contains(offset));
            let waits = steps.chain([start]).map(|offset| {
                let covering = self.progress.get(self.progress.partition_point(|&(_, next)| next <= offset));
                self.age(offset, covering.map_or(self.watched_until, |&(seen, _)| seen))
            });
            waits.fold(0.0, f64::max)
        };
        let worst: Vec<f64> = (0..STRETCHES).map(worst_of_stretch).collect();
        let each: Vec<String> = worst.iter().map(|seconds| format!("{seconds:.2}")).collect();
        let ending = match self.caught_up_after {
            Some(after) => format!("; caught up {:.1} s after", after.as_secs_f64()),
            None => self.shortfall(),
        };
        format!("worst {:.2} s; by fifths {}{ending}", worst.iter().copied().fold(0.0, f64::max), each.join(", "))
    }

    fn shortfall(&self) -> String {
        match self.caught_up_after {
            Some(_) => String::new(),
            None => format!("; **still behind {} s after, so these are too low**", self.load.catch_up.as_secs()),
        }
    }

    pub fn cpu(&self) -> String {
        format!("{:.0}% of a core", self.daemon_cpu * 100.0)
    }

    /// Whether the load itself was in the way.
    pub fn producer(&self) -> String {
        format!("the load took {:.0}%, and was {} ms late at worst", self.own_cpu * 100.0, self.most_late.as_millis())
    }
}

/// In milliseconds, and in ascending order.
pub struct Latencies {
    likely: Vec<f64>,
    at_most: Vec<f64>,
    untraced: usize,
    shortfall: String,
}

impl Latencies {
    pub fn of(causes: &[Cause], run: &Run) -> Self {
        let sorted = |offset: fn(&Cause) -> usize| {
            let mut millis: Vec<f64> = causes.iter().map(|cause| run.age(offset(cause), cause.seen) * 1e3).collect();
            millis.sort_by(f64::total_cmp);
            millis
        };
        Self {
            likely: sorted(|cause| cause.likely),
            at_most: sorted(|cause| cause.earliest),
            untraced: causes.iter().filter(|cause| !cause.is_traced).count(),
            shortfall: run.shortfall(),
        }
    }

    pub fn p99(&self) -> f64 {
        percentile(&self.likely, 99)
    }

    pub fn likely(&self) -> String {
        format!("{} of {} changes{}", spread(&self.likely), self.likely.len(), self.shortfall)
    }

    pub fn at_most(&self) -> String {
        format!("{}; {} traced to no event", spread(&self.at_most), self.untraced)
    }
}

/// By nearest rank.
fn percentile(sorted: &[f64], percent: usize) -> f64 {
    sorted.get((sorted.len() * percent).div_ceil(100).saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

fn spread(sorted: &[f64]) -> String {
    let [median, p90, p99, worst] = [50, 90, 99, 100].map(|percent| percentile(sorted, percent));
    format!("median {median:.1}, p90 {p90:.1}, p99 {p99:.0}, worst {worst:.0} ms")
}

/// A row for each figure, and a column for each subject.
pub struct Table {
    began: Instant,
    columns: Vec<String>,
    rows: Vec<(String, Vec<String>)>,
}

impl Default for Table {
    fn default() -> Self {
        Self { began: Instant::now(), columns: Vec::new(), rows: Vec::new() }
    }
}

impl Table {
    pub fn note(&self, words: &str) {
        eprintln!("[{:4} s] {words}", self.began.elapsed().as_secs());
    }

    pub fn begin_column(&mut self, name: String) {
        self.note(&name);
        self.columns.push(name);
    }

    /// Fills a cell of the latest column.
    pub fn set(&mut self, row: &str, cell: String) {
        self.note(&format!("  {row}: {cell}"));
        let at = self.rows.iter().position(|(name, _)| name == row).unwrap_or(self.rows.len());
        if at == self.rows.len() {
            self.rows.push((row.to_owned(), Vec::new()));
        }
        let cells = &mut self.rows[at].1;
        cells.resize(self.columns.len() - 1, String::new());
        cells.push(cell);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "| City | {} |\n|---|{}", self.columns.join(" | "), "---|".repeat(self.columns.len()))?;
        for (name, cells) in &self.rows {
            write!(f, "\n| {name} | {} |{}", cells.join(" | "), " |".repeat(self.columns.len() - cells.len()))?;
        }
        Ok(())
    }
}
