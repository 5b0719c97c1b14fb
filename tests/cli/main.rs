//! The commands that need no broker, and the files that they read and write.

mod check;
mod commands;
mod companions;
mod corrections;
mod demo;
mod explore;
mod exports;
mod folder;
mod following;
mod formats;
mod generate;
mod import;
mod influence;
mod judged;
mod local_times;
mod maps;
mod members;
mod monthly_files;
mod names;
mod pbf;
#[path = "../support/reference.rs"]
mod reference;
mod saved_files;
mod settings;
mod sparse_exports;
mod steadiness;
mod till;
mod tuning;
mod values;
