//! Writes what `explore` has worked out, so that `feed` and `run` can go on from it.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::account::shell_word;
use super::folder::Folder;
use crate::cli::args::ReadArgs;
use crate::data::{self, FileError, OutFolder};
use crate::engine::model::{Query, Span};

const SETTINGS: &str = "regulars.toml";
const QUERIES: &str = "queries.jsonl";
/// It is not the usual name, so that saving into the data folder never replaces a list of the user's own.
const INFERRED: &str = "inferred_friendships";

pub struct Saver {
    dir: PathBuf,
}

impl Saver {
    pub fn new(dir: PathBuf, overwrite: bool) -> Result<Self> {
        let out = OutFolder::new(&dir, overwrite)?;
        for name in [SETTINGS, QUERIES, &format!("{INFERRED}.csv")] {
            out.file(name)?;
        }
        Ok(Self { dir })
    }

    pub fn save_all(&self, folder: &Folder, queries: &[Query], step: Span) -> Result<()> {
        let mut read = folder.read.clone();
        if let Some(inferred) = &folder.inferred {
            inferred.write(OutFolder::new(&self.dir, true)?, INFERRED)?;
            let declared = data::find_table(&folder.dir, "friendships", &read.options()?.silent())?;
            read.table.retain(|entry| !entry.starts_with("friendships="));
            for file in declared.into_iter().chain([self.dir.join(format!("{INFERRED}.csv"))]) {
                read.table.push(format!("friendships={}", absolute(&file)?));
            }
            // Those of an earlier save have just been replaced, or are named twice.
            read.table.dedup();
        }
        let mut settings = toml::Table::new();
        settings.insert("data".to_owned(), absolute(&folder.dir)?.into());
        settings.insert("queries".to_owned(), absolute(&self.dir.join(QUERIES))?.into());
        settings.insert("backfill".to_owned(), step.to_string().into());
        settings.extend(as_settings(read));

        let out = OutFolder::new(&self.dir, true)?;
        let mut file = out.file(SETTINGS)?;
        file.line(format_args!(
            "# Written by `regulars explore`. Add `brokers`, or give --brokers.\n{}",
            settings.to_string().trim_end()
        ))?;
        out.commit([file])?;
        self.save_queries(queries)
    }

    pub fn save_queries(&self, queries: &[Query]) -> Result<()> {
        let out = OutFolder::new(&self.dir, true)?;
        let mut file = out.file(QUERIES)?;
        for query in queries {
            file.line(serde_json::to_string(query)?)?;
        }
        Ok(out.commit([file])?)
    }

    pub fn next_steps(&self) -> String {
        let flags = format!("--config {} --brokers HOST:PORT", shell_word(&self.dir.join(SETTINGS).to_string_lossy()));
        format!("The settings and queries are saved. To go live:\n  regulars feed {flags}\n  regulars run {flags}")
    }
}

/// Paths in a settings file start from the working directory, which may be another next time.
fn absolute(path: &Path) -> Result<String, FileError> {
    let whole = std::path::absolute(path).map_err(|error| FileError::unreadable(path, &error))?;
    whole
        .into_os_string()
        .into_string()
        .map_err(|_| FileError::new(path, "a settings file cannot name it; rename it in UTF-8"))
}

/// Those that are set.
fn as_settings(read: ReadArgs) -> impl Iterator<Item = (String, toml::Value)> {
    // With no `..`, a new setting cannot be forgotten here.
    let ReadArgs {
        time_zone,
        date_format,
        decimal_mark,
        encoding,
        keyword_separator,
        day_starts_at,
        fold_ids,
        one_visit_per,
        future_allowance,
        table,
        column,
        keep,
        guests,
        verbatim_ids,
        skip_bad_rows,
        corrections,
    } = read;
    let text = |span: Option<Span>| span.map(|span| span.to_string());
    let texts = [
        ("time_zone", time_zone),
        ("date_format", date_format),
        ("decimal_mark", decimal_mark),
        ("encoding", encoding),
        ("keyword_separator", keyword_separator),
        ("day_starts_at", day_starts_at),
        ("fold_ids", fold_ids),
        ("one_visit_per", text(one_visit_per)),
        ("future_allowance", text(future_allowance)),
    ];
    let lists = [("table", table), ("column", column), ("keep", keep), ("guests", guests)];
    let flags = [("verbatim_ids", verbatim_ids), ("skip_bad_rows", skip_bad_rows), ("corrections", corrections)];
    let sale_field =
        corrections.then(|| ("fields", toml::Table::from_iter([("event_id".to_owned(), "event_id".into())]).into()));

    let texts = texts.into_iter().filter_map(|(name, text)| Some((name, text?.into())));
    let lists = lists.into_iter().filter(|(_, list)| !list.is_empty()).map(|(name, list)| (name, list.into()));
    let flags = flags.into_iter().filter(|(_, is_set)| *is_set).map(|(name, _)| (name, true.into()));
    texts.chain(lists).chain(flags).chain(sale_field).map(|(name, value)| (name.to_owned(), value))
}
