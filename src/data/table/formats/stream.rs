//! Rows from a decoder that runs on a thread of its own.
//!
//! The decoders' libraries lend their readers out and want to drive the loop, so a thread is the plain way to pull rows
//! from them. The channel is short, which bounds memory.

use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crate::data::table::header::{ColumnSpec, Header};
use crate::data::table::record::Record;
use crate::data::{FileError, ReadOptions};

const BATCH_ROWS: usize = 1_024;
const BATCH_BYTES: usize = 1 << 20;
const THREAD_NAME: &str = "table decoder";

/// A row's line, or its number in a Parquet file, and its cells or what is wrong with it.
pub struct Row {
    pub line: u64,
    pub item: Option<Item>,
    pub cells: Result<Record, String>,
}

/// Such as feature 3, in a file that may be all on one line.
#[derive(Clone, Copy)]
pub struct Item {
    pub noun: &'static str,
    pub number: u64,
}

enum Message {
    Header(Header),
    Rows(Vec<Row>),
    End(Result<(), FileError>),
}

/// What a decoder is asked for, and where its rows go.
pub struct Sink {
    /// The path to name in messages.
    pub path: PathBuf,
    pub wanted: Vec<ColumnSpec>,
    pub options: ReadOptions,
    messages: SyncSender<Message>,
    selection: Receiver<Option<Vec<usize>>>,
    batch: Vec<Row>,
    batch_bytes: usize,
}

impl Sink {
    pub fn error(&self, problem: impl std::fmt::Display) -> FileError {
        FileError::new(&self.path, problem)
    }

    /// Sends the header, and returns whether each column will be looked at. The others may be left empty.
    pub fn start(&mut self, header: Header) -> Result<Vec<bool>, FileError> {
        let width = header.headings.len();
        self.send(Message::Header(header))?;
        let selection = self.selection.recv().map_err(|_| self.error("is no longer being read"))?;
        Ok((0..width).map(|index| selection.as_ref().is_none_or(|only| only.contains(&index))).collect())
    }

    pub fn row(&mut self, line: u64, cells: Result<Record, String>) -> Result<(), FileError> {
        self.item(line, None, cells)
    }

    pub fn item(&mut self, line: u64, item: Option<Item>, cells: Result<Record, String>) -> Result<(), FileError> {
        self.batch_bytes += cells.as_ref().map_or(0, Record::size);
        self.batch.push(Row { line, item, cells });
        if self.batch.len() < BATCH_ROWS && self.batch_bytes < BATCH_BYTES { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<(), FileError> {
        self.batch_bytes = 0;
        let rows = std::mem::take(&mut self.batch);
        if rows.is_empty() { Ok(()) } else { self.send(Message::Rows(rows)) }
    }

    fn send(&self, message: Message) -> Result<(), FileError> {
        self.messages.send(message).map_err(|_| self.error("is no longer being read"))
    }
}

/// The reading end. Dropping it stops the decoder.
pub struct RowStream {
    path: PathBuf,
    messages: Receiver<Message>,
    /// It is there until the first row is asked for.
    selection: Option<SyncSender<Option<Vec<usize>>>>,
    batch: std::vec::IntoIter<Row>,
    ended: bool,
}

impl RowStream {
    /// Starts a decoder, and waits for its header.
    pub fn start(
        path: &Path,
        wanted: &[ColumnSpec],
        options: &ReadOptions,
        decode: impl FnOnce(&mut Sink) -> Result<(), FileError> + Send + 'static,
    ) -> Result<(Header, Self), FileError> {
        silence_decoder_panics();
        let (sender, messages) = sync_channel(2);
        let (selector, selection) = sync_channel(1);
        let mut sink = Sink {
            path: path.to_owned(),
            wanted: wanted.to_vec(),
            options: options.clone(),
            messages: sender,
            selection,
            batch: Vec::new(),
            batch_bytes: 0,
        };
        let run = move || {
            let outcome = decode(&mut sink);
            // If the reader has gone, there is nobody to tell.
            sink.flush().and_then(|()| sink.send(Message::End(outcome))).ok();
        };
        let spawned = std::thread::Builder::new().name(THREAD_NAME.to_owned()).spawn(run);
        spawned.map_err(|error| FileError::unreadable(path, &error))?;
        let batch = Vec::new().into_iter();
        let stream = Self { path: path.to_owned(), messages, selection: Some(selector), batch, ended: false };
        match stream.messages.recv() {
            Ok(Message::Header(header)) => Ok((header, stream)),
            Ok(Message::End(Err(error))) => Err(error),
            _ => Err(stream.damaged()),
        }
    }

    /// Before the first row, says that only these columns will be looked at. `None` is all of them.
    pub fn select(&mut self, columns: Option<Vec<usize>>) {
        if let Some(selection) = self.selection.take() {
            selection.send(columns).ok();
        }
    }

    pub fn next_row(&mut self) -> Result<Option<Row>, FileError> {
        self.select(None);
        while self.batch.len() == 0 && !self.ended {
            match self.messages.recv() {
                Ok(Message::Rows(rows)) => self.batch = rows.into_iter(),
                Ok(Message::End(outcome)) => {
                    self.ended = true;
                    outcome?;
                }
                _ => return Err(self.damaged()),
            }
        }
        Ok(self.batch.next())
    }

    /// The decoder ended without a word, so it panicked.
    fn damaged(&self) -> FileError {
        FileError::new(&self.path, "cannot be decoded; it is damaged or cut short, so copy or export it again")
    }
}

/// The Parquet and xlsx libraries panic on some damaged files. That is bad input, which [`RowStream`] reports, so the
/// panic's own message is kept back. Panics on other threads go to the hook that was there.
fn silence_decoder_panics() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let earlier = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if std::thread::current().name() == Some(THREAD_NAME) {
                tracing::debug!("a table decoder gave up: {panic}");
            } else {
                earlier(panic);
            }
        }));
    });
}

/// Spells a binary number. From `exact_below` up it may have lost digits, which an exponent shows to the check on ids.
pub fn write_float<F>(text: &mut String, number: F, exact_below: f64)
where
    F: Copy + Into<f64> + std::fmt::Display,
{
    let wide: f64 = number.into();
    let _ = if wide.is_finite() && wide.abs() >= exact_below {
        text.write_str(&format!("{wide:e}").replace('e', "E+"))
    } else {
        write!(text, "{number}")
    };
}
