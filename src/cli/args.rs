//! Flags that several commands share.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueEnum};

use super::output;
use crate::data::visits::Condition;
use crate::data::{FileError, Observer, OutFolder, ReadOptions, WriteError};
use crate::engine::index::IndexOptions;
use crate::engine::model::{FieldError, Span};
use crate::engine::monitor::{Options, Plan};

const VISITS: &str = "Which records are visits";

/// How to read files that leave something open, and which of their rows are visits.
#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Reading files")]
pub(crate) struct ReadArgs {
    /// The zone of times that name none, unless their row or place has a time_zone, such as America/New_York or +05:30 [default: UTC]
    #[arg(long, env = "REGULARS_TIME_ZONE", value_name = "ZONE", allow_hyphen_values = true)]
    pub time_zone: Option<String>,
    /// What 03/04/2026 is (dmy or mdy), or what a number is (serial, epoch, days or yyyymmdd)
    #[arg(long, env = "REGULARS_DATE_FORMAT", value_name = "FORMAT")]
    pub date_format: Option<String>,
    /// The decimal mark in a length such as 1,234 (comma or point)
    #[arg(long, env = "REGULARS_DECIMAL_MARK", value_name = "MARK")]
    pub decimal_mark: Option<String>,
    /// The code page of files that are neither Unicode nor Windows-1252
    #[arg(long, env = "REGULARS_ENCODING", value_name = "NAME")]
    pub encoding: Option<String>,
    /// Take a column from one with another heading, such as user=card_number, or by its number, such as user=2; may be repeated
    ///
    /// The columns of check-ins are user, place, time, event_id and time_zone, and date, where time holds only the time of day.
    #[arg(long, env = "REGULARS_COLUMN", value_name = "NAME=HEADING", value_delimiter = ',')]
    pub column: Vec<String>,
    /// Keep ids such as 1.2E+17, 42.0 and #N/A just as they are
    #[arg(long, env = "REGULARS_VERBATIM_IDS", value_parser = clap::builder::BoolishValueParser::new())]
    pub verbatim_ids: bool,
    /// Take a table from a file, pattern, folder or zip archive, such as 'checkins=receipts_*.csv'; may be repeated
    #[arg(long, env = "REGULARS_TABLE", value_name = "NAME=FILE", value_delimiter = ',')]
    pub table: Vec<String>,
    /// What separates a place's keywords, besides |
    #[arg(long, env = "REGULARS_KEYWORD_SEPARATOR", value_name = "MARK", allow_hyphen_values = true)]
    pub keyword_separator: Option<String>,
    /// Read on past a file's bad rows, and report how many there were
    #[arg(long, env = "REGULARS_SKIP_BAD_ROWS", value_parser = clap::builder::BoolishValueParser::new())]
    pub skip_bad_rows: bool,
    /// Count a row or record only if PATH=VALUE, PATH!=VALUE or a comparison such as total>0 holds, where a|b is either value; may be repeated
    #[arg(long, env = "REGULARS_KEEP", value_name = "CONDITION", value_delimiter = ',', help_heading = VISITS)]
    pub keep: Vec<String>,
    /// User ids that stand for nobody, such as 0; an empty or null user always does
    #[arg(long, env = "REGULARS_GUESTS", value_name = "ID,...", value_delimiter = ',', help_heading = VISITS)]
    #[arg(allow_negative_numbers = true)]
    pub guests: Vec<String>,
    /// Make one visit of a user's check-ins at one place within one such period, such as 1h or 1d
    #[arg(long, env = "REGULARS_ONE_VISIT_PER", value_name = "DURATION", help_heading = VISITS)]
    pub one_visit_per: Option<Span>,
    /// When a day begins, such as 04:00: for one_visit_per, companions, and a business date beside a time [default: 00:00]
    #[arg(long, env = "REGULARS_DAY_STARTS_AT", value_name = "HH:MM", help_heading = VISITS)]
    pub day_starts_at: Option<String>,
    /// Compare user ids without regard to case, or by their digits alone (case or digits)
    #[arg(long, env = "REGULARS_FOLD_IDS", value_name = "HOW", help_heading = VISITS)]
    pub fold_ids: Option<String>,
    /// How far a check-in may be dated past the wall clock, or its record's timestamp [default: 5m]
    #[arg(long, env = "REGULARS_FUTURE_ALLOWANCE", value_name = "DURATION", help_heading = VISITS)]
    pub future_allowance: Option<Span>,
    /// An event id names one sale, whose latest row or record stands: it can move the visit, or withdraw it
    #[arg(long, env = "REGULARS_CORRECTIONS", value_parser = clap::builder::BoolishValueParser::new())]
    #[arg(help_heading = VISITS)]
    pub corrections: bool,
}

impl ReadArgs {
    /// Options under which warnings and progress bars go to standard error.
    pub fn options(&self) -> Result<ReadOptions, FieldError> {
        Ok(self.logged_options()?.observed_by(Arc::new(Terminal)))
    }

    /// Options under which warnings go to the log.
    pub fn logged_options(&self) -> Result<ReadOptions, FieldError> {
        type Setter = fn(ReadOptions, &str) -> Result<ReadOptions, FieldError>;
        let settings: [(_, Setter); 7] = [
            (&self.day_starts_at, ReadOptions::day_starts_at),
            (&self.fold_ids, ReadOptions::fold_ids),
            (&self.time_zone, ReadOptions::time_zone),
            (&self.date_format, ReadOptions::date_format),
            (&self.decimal_mark, ReadOptions::decimal_mark),
            (&self.encoding, ReadOptions::encoding),
            (&self.keyword_separator, ReadOptions::keyword_separator),
        ];
        let mut options = ReadOptions::default()
            .verbatim_ids(self.verbatim_ids)
            .skip_bad_rows(self.skip_bad_rows)
            .corrections(self.corrections)
            .guests(self.guests.iter().map(|id| id.trim()));
        options.now = Some(crate::daemon::wall_clock());
        options.future_allowance = self.future_allowance.unwrap_or(options.future_allowance);
        for (value, set) in settings {
            if let Some(value) = value {
                options = set(options, value)?;
            }
        }
        for pair in rejoin(&self.column) {
            let malformed = || FieldError::new("column", format!("{pair:?} has no =; write it like user=card_number"));
            let (name, heading) = pair.split_once('=').ok_or_else(malformed)?;
            options = options.column(name.trim(), heading)?;
        }
        for pair in rejoin(&self.table) {
            let malformed = || FieldError::new("table", format!("{pair:?} has no =; write it like checkins=sales.csv"));
            let (name, file) = pair.split_once('=').ok_or_else(malformed)?;
            options = options.table(name.trim(), file.trim())?;
        }
        for condition in rejoin(&self.keep) {
            options = options.keep(&condition)?;
        }
        if let Some(period) = self.one_visit_per {
            options = options.one_visit_per(period);
        }
        Ok(options)
    }
}

/// Commas separate entries such as `a=b`, so that a variable can hold several. A piece with no `=` shows that its comma
/// was part of a value.
fn rejoin(pieces: &[String]) -> Vec<String> {
    let mut entries: Vec<String> = Vec::new();
    for piece in pieces {
        match entries.last_mut() {
            Some(last) if !piece.contains('=') && !Condition::is_comparison(piece) => *last = format!("{last},{piece}"),
            _ => entries.push(piece.clone()),
        }
    }
    entries
}

/// Tells the person at the terminal how reading goes.
struct Terminal;

impl Observer for Terminal {
    fn warn(&self, warning: FileError) {
        output::warn(warning);
    }

    fn note(&self, path: &Path, note: &str) {
        output::note(format_args!("{}: {note}", path.display()));
    }

    fn track_progress(&self, path: &Path, bytes: u64, file: File) -> Box<dyn Read + Send> {
        Box::new(output::file_progress(path, bytes).wrap_read(file))
    }
}

/// How the engine searches.
#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Searching")]
pub(crate) struct EngineArgs {
    /// The steps that one search may take before it settles for the best answer so far
    #[arg(long, env = "REGULARS_BUDGET", value_name = "STEPS", value_parser = clap::value_parser!(u64).range(1..))]
    pub budget: Option<u64>,
    /// How candidates are found; the answer is the same under each [default: auto]
    #[arg(long, env = "REGULARS_PLAN")]
    pub plan: Option<PlanArg>,
    /// How much the index groups users by the kinds of place they visit [default: 0.7]
    #[arg(long, env = "REGULARS_INDEX_BIPARTITE_WEIGHT", value_name = "0..1", hide_short_help = true)]
    pub index_bipartite_weight: Option<Fraction>,
    /// How much the index groups users by their friendships [default: 0.2]
    #[arg(long, env = "REGULARS_INDEX_SOCIAL_WEIGHT", value_name = "0..1", hide_short_help = true)]
    pub index_social_weight: Option<Fraction>,
    /// How much the index groups users by where they go [default: 0.1]
    #[arg(long, env = "REGULARS_INDEX_SPATIAL_WEIGHT", value_name = "0..1", hide_short_help = true)]
    pub index_spatial_weight: Option<Fraction>,
    /// How much better another part of the index must suit a user before they move to it [default: 0.05]
    #[arg(long, env = "REGULARS_INDEX_STABILITY_MARGIN", value_name = "0..1", hide_short_help = true)]
    pub index_stability_margin: Option<Fraction>,
}

/// A number from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq, serde::Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Fraction(f64);

impl TryFrom<f64> for Fraction {
    type Error = &'static str;

    fn try_from(number: f64) -> Result<Self, Self::Error> {
        if (0.0..=1.0).contains(&number) { Ok(Self(number)) } else { Err("give a number from 0 to 1") }
    }
}

impl std::str::FromStr for Fraction {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().unwrap_or(f64::NAN).try_into()
    }
}

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PlanArg {
    /// Whichever is cheaper for the query
    Auto,
    /// Traverse the index
    Index,
    /// Grow outward from the seed, and keep no index
    Grow,
}

impl EngineArgs {
    pub fn options(&self, history: Span) -> Options {
        let default = Options::default();
        let plan = match self.plan {
            None | Some(PlanArg::Auto) => Plan::Auto,
            Some(PlanArg::Index) => Plan::Index,
            Some(PlanArg::Grow) => Plan::Grow,
        };
        let or = |given: Option<Fraction>, default| given.map_or(default, |fraction| fraction.0);
        let index = IndexOptions {
            bipartite_weight: or(self.index_bipartite_weight, default.index.bipartite_weight),
            social_weight: or(self.index_social_weight, default.index.social_weight),
            spatial_weight: or(self.index_spatial_weight, default.index.spatial_weight),
            stability_margin: or(self.index_stability_margin, default.index.stability_margin),
        };
        Options { history, budget: self.budget.unwrap_or(default.budget), plan, index }
    }
}

/// A path that may come from a flag, a variable or the settings file, but must come from one.
pub(crate) fn required(path: Option<PathBuf>, setting: &str) -> Result<PathBuf, FieldError> {
    let variable = setting.to_uppercase();
    let missing = format!("missing; give --{setting}, REGULARS_{variable} or `{setting}` in --config");
    path.ok_or_else(|| FieldError::new(setting, missing))
}

/// Where a command writes files.
#[derive(Args)]
pub(crate) struct OutArgs {
    /// The data folder to write to; it is made if need be, and its other files are left alone
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Replace files that are already there
    #[arg(long)]
    pub force: bool,
}

impl OutArgs {
    pub fn open(&self) -> Result<OutFolder, WriteError> {
        OutFolder::new(&self.out, self.force)
    }
}
