//! The `--state` folder, which holds the snapshot.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use super::Snapshot;
use crate::daemon::clock::wall_clock;
use crate::daemon::shared::SharedState;
use crate::engine::model::FieldError;

const SNAPSHOT: &str = "snapshot";
const PARTIAL: &str = "snapshot.partial";
const BUFFER_BYTES: usize = 1 << 20;

/// Where the loop keeps its snapshot.
pub trait SnapshotStore {
    /// The snapshot that was there at the start, if it can be read.
    fn load(&mut self) -> Option<Snapshot>;
    /// Moves that snapshot out of the way, because it cannot be used.
    fn set_aside(&mut self, why: &str);
    /// Starts to replace the snapshot, unless the last one is still being written. How it went shows in the status.
    fn save(&mut self, snapshot: Snapshot) -> bool;
    /// Waits for the snapshot that is being written.
    fn finish(&mut self);
}

/// A folder that this process has locked.
pub struct StateFolder {
    path: PathBuf,
    shared: Arc<SharedState>,
    reading: Option<JoinHandle<io::Result<Snapshot>>>,
    writing: Option<JoinHandle<()>>,
    _lock: File,
}

impl StateFolder {
    /// Makes and locks the folder, and starts to read its snapshot while the data folder is loaded.
    pub fn open(path: &Path, shared: &Arc<SharedState>) -> anyhow::Result<Self> {
        let unusable = |error: io::Error| {
            FieldError::new(
                "state",
                format!("cannot use {}: {error}; give a folder that can be written", path.display()),
            )
        };
        fs::create_dir_all(path).map_err(unusable)?;
        let lock = File::create(path.join("lock")).map_err(unusable)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                anyhow::bail!("{} is locked by another instance; give each its own --state folder", path.display())
            }
            locked => locked.map_err(|error| unusable(error.into()))?,
        }
        fs::remove_file(path.join(PARTIAL)).ok();
        let file = path.join(SNAPSHOT);
        let reading = std::thread::spawn(|| Snapshot::read(BufReader::with_capacity(BUFFER_BYTES, File::open(file)?)));
        Ok(Self { path: path.to_owned(), shared: shared.clone(), reading: Some(reading), writing: None, _lock: lock })
    }
}

impl SnapshotStore for StateFolder {
    fn load(&mut self) -> Option<Snapshot> {
        match self.reading.take()?.join().ok()? {
            Ok(snapshot) => return Some(snapshot),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => self.set_aside(&error.to_string()),
        }
        None
    }

    fn set_aside(&mut self, why: &str) {
        self.shared.metrics.snapshot_failures.inc();
        let from = self.path.join(SNAPSHOT);
        let to = self.path.join(format!("{SNAPSHOT}.set-aside-{}", wall_clock().as_micros() / 1_000));
        let outcome = match fs::rename(&from, &to) {
            Ok(()) => format!("it is set aside as {}", to.display()),
            Err(error) => format!("nor can it be set aside: {error}"),
        };
        tracing::warn!("the snapshot {} cannot be used, because {why}; {outcome}", from.display());
    }

    fn save(&mut self, snapshot: Snapshot) -> bool {
        if self.writing.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return false;
        }
        let (path, shared) = (self.path.clone(), self.shared.clone());
        let job = move || {
            let problem = replace(&path, &snapshot).err().map(|error| {
                fs::remove_file(path.join(PARTIAL)).ok();
                shared.metrics.snapshot_failures.inc();
                format!("cannot write the snapshot in {}: {error}", path.display())
            });
            if let Some(problem) = &problem {
                tracing::warn!("{problem}; the last one stays, and publishing goes on");
            }
            let mut status = shared.status.write();
            if problem.is_none() {
                status.snapshot_at = Some(snapshot.header.written_at);
            }
            status.snapshot_error = problem;
        };
        self.writing = std::thread::Builder::new().name("snapshot".to_owned()).spawn(job).ok();
        self.writing.is_some()
    }

    fn finish(&mut self) {
        if let Some(thread) = self.writing.take() {
            thread.join().ok();
        }
    }
}

/// A crash at any point leaves either the old snapshot or the new one.
fn replace(folder: &Path, snapshot: &Snapshot) -> io::Result<()> {
    let mut options = File::options();
    // Who visits where is personal data.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create(true).truncate(true).open(folder.join(PARTIAL))?;
    snapshot.write(BufWriter::with_capacity(BUFFER_BYTES, &file))?;
    file.sync_all()?;
    fs::rename(folder.join(PARTIAL), folder.join(SNAPSHOT))?;
    // Not every system can sync a folder.
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
    Ok(())
}
