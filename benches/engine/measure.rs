//! Clocks, memory readings and table rows.

use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Result, ensure};
use regulars::{CheckIn, Monitor, Options, Span, Time};

/// Calls `run`, and returns its result and the milliseconds that it took.
pub fn timed<T>(run: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (run(), start.elapsed().as_secs_f64() * 1e3)
}

/// Times in milliseconds.
#[derive(Default)]
pub struct Times(pub Vec<f64>);

impl Times {
    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted.get(((sorted.len() as f64 - 1.0) * share).round() as usize).copied().unwrap_or(f64::NAN)
    }

    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }

    pub fn summary(&self) -> String {
        format!("{} median, {} worst", ms(self.quantile(0.5)), ms(self.quantile(1.0)))
    }
}

/// Milliseconds, to two or three figures.
pub fn ms(ms: f64) -> String {
    let decimals = (1.0 - ms.log10().floor()).clamp(0.0, 4.0) as usize;
    format!("{ms:.decimals$} ms")
}

/// A field of the process's status, such as `VmRSS` or `VmHWM`, in megabytes.
pub fn megabytes(field: &str) -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let value = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().nth(1)?.parse().ok());
    value.unwrap_or(f64::NAN) * 1024.0 / 1e6
}

pub fn row(workload: &str, baseline: &str, measured: &str) {
    println!("| {workload} | {baseline} | {measured} |");
}

fn run_again(arguments: &[&str], stdout: Stdio) -> Result<String> {
    let output =
        Command::new(std::env::current_exe()?).args(arguments).stdout(stdout).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "{arguments:?} failed: {}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}

/// Runs this benchmark again with other arguments.
pub fn in_own_process(arguments: &[&str]) -> Result<()> {
    run_again(arguments, Stdio::inherit()).map(drop)
}

/// The same, returning what it prints.
pub fn output_of(arguments: &[&str]) -> Result<String> {
    run_again(arguments, Stdio::piped())
}

pub fn days(count: i64) -> Span {
    Span::from_millis(count * 86_400_000).expect("a few days are a valid span")
}

pub fn with_history(history: Span) -> Options {
    let mut options = Options::default();
    options.history = history;
    options
}

/// Applies one batch, up to its last check-in. Returns the number of changes, and the milliseconds taken.
pub fn apply(monitor: &mut Monitor, batch: Vec<CheckIn<'_>>) -> (usize, f64) {
    let end = batch.last().map_or(Time::EPOCH, |last| last.time);
    timed(|| {
        monitor.ingest(batch);
        monitor.advance(end).len()
    })
}
