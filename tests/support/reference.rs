//! The reference folder: public check-in data, proven answers and an independent judge. It is not in the repository.

use std::io::Write;
use std::path::{Path, PathBuf};

/// The folder that `REGULARS_REFERENCE` names, or else `shared` beside the repository. Without either, this says that
/// the caller is skipped and returns `None`. A named folder that is missing is a mistake, and panics.
pub fn folder() -> Option<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    if let Some(named) = std::env::var_os("REGULARS_REFERENCE") {
        let folder = root.join(named);
        assert!(folder.join("cases").is_dir(), "REGULARS_REFERENCE: {} has no `cases` folder", folder.display());
        return Some(folder);
    }
    let folder = root.join("../shared");
    if folder.join("cases").is_dir() {
        return Some(folder);
    }
    // The test harness hides what `eprintln!` writes in a test that passes, but not what goes straight to the stream.
    let thread = std::thread::current();
    let test = thread.name().filter(|&name| name != "main").unwrap_or("what needs real data");
    writeln!(std::io::stderr(), "skipped {test}: no reference folder; set REGULARS_REFERENCE (see docs/testing.md)")
        .ok();
    None
}
