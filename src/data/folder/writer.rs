//! Writes the files of a data folder: whole or not at all, and over nothing unasked.

use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::files::text_tables_named;
use crate::data::FileError;

/// Why files were not written.
#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    /// The caller can fix it.
    #[error("nothing was written")]
    Refused(#[from] FileError),
    /// The system failed.
    #[error("cannot write {}", .0.display())]
    Io(PathBuf, #[source] io::Error),
}

/// A folder to write in. Nothing in it changes before [`Self::commit`].
pub struct OutFolder {
    dir: PathBuf,
    overwrite: bool,
}

/// A file that is being written under a temporary name.
pub struct OutFile {
    path: PathBuf,
    /// The files that it takes the place of, such as the same table gzipped.
    replaces: Vec<PathBuf>,
    file: BufWriter<NamedTempFile>,
    row: String,
}

impl OutFolder {
    pub fn new(dir: &Path, overwrite: bool) -> Result<Self, WriteError> {
        std::fs::create_dir_all(dir)
            .map_err(|error| FileError::new(dir, format!("{error}; give a folder that can be written to")))?;
        Ok(Self { dir: dir.to_owned(), overwrite })
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The same folder, for a file that the caller was asked to replace.
    pub fn overwriting(&self) -> Self {
        Self { dir: self.dir.clone(), overwrite: true }
    }

    /// Starts `name`.csv with its header.
    pub fn table(&self, name: &str, headings: impl IntoIterator<Item = impl Display>) -> Result<OutFile, WriteError> {
        let mut file = self.start(&format!("{name}.csv"), text_tables_named(&self.dir, name)?)?;
        file.cells(headings)?;
        Ok(file)
    }

    pub fn file(&self, name: &str) -> Result<OutFile, WriteError> {
        self.start(name, Some(self.dir.join(name)).into_iter().filter(|path| path.exists()).collect())
    }

    fn start(&self, name: &str, replaces: Vec<PathBuf>) -> Result<OutFile, WriteError> {
        if let Some(old) = replaces.first().filter(|_| !self.overwrite) {
            return Err(FileError::new(
                old,
                "is already there; write to another folder, or pass --force to replace it",
            )
            .into());
        }
        let path = self.dir.join(name);
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let file = builder.suffix(".partial").tempfile_in(&self.dir).map_err(|e| WriteError::Io(path.clone(), e))?;
        Ok(OutFile { path, replaces, file: BufWriter::with_capacity(1 << 16, file), row: String::new() })
    }

    /// Gives the files their names, once all of them are written out.
    pub fn commit(self, files: impl IntoIterator<Item = OutFile>) -> Result<(), WriteError> {
        let mut files: Vec<_> = files.into_iter().collect();
        for out in &mut files {
            out.file.flush().map_err(|error| WriteError::Io(out.path.clone(), error))?;
        }
        for OutFile { path, replaces, file, .. } in files {
            let file = file.into_parts().0;
            let named = if replaces.is_empty() { file.persist_noclobber(&path) } else { file.persist(&path) };
            named.map_err(|failure| WriteError::Io(path.clone(), failure.error))?;
            // Where names ignore case, the old name may be the new file's.
            let is_other = |old: &PathBuf| old.canonicalize().ok() != path.canonicalize().ok();
            for old in replaces.into_iter().filter(is_other) {
                std::fs::remove_file(&old).map_err(|error| WriteError::Io(old, error))?;
            }
        }
        Ok(())
    }
}

impl OutFile {
    pub fn line(&mut self, line: impl Display) -> Result<(), WriteError> {
        writeln!(self.file, "{line}").map_err(|error| WriteError::Io(self.path.clone(), error))
    }

    pub fn row(&mut self, cells: &[&dyn Display]) -> Result<(), WriteError> {
        self.cells(cells)
    }

    /// Writes a row whose cells are all of one type.
    pub fn cells(&mut self, cells: impl IntoIterator<Item = impl Display>) -> Result<(), WriteError> {
        self.row.clear();
        for cell in cells {
            let start = self.row.len();
            let _ = write!(self.row, "{cell}");
            if self.row[start..].bytes().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r')) {
                let quoted = format!("\"{}\"", self.row[start..].replace('"', "\"\""));
                self.row.replace_range(start.., &quoted);
            }
            self.row.push(',');
        }
        self.row.pop();
        self.row.push('\n');
        self.file.write_all(self.row.as_bytes()).map_err(|error| WriteError::Io(self.path.clone(), error))
    }
}
