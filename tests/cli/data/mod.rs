//! Data folders and their files, as people and their programs write them.

mod companions;
mod corrections;
mod formats;
mod import;
mod local_times;
mod maps;
mod monthly_files;
mod names;
mod pbf;
mod saved_files;
mod sparse_exports;
mod till;
mod values;
