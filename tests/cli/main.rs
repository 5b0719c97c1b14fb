//! The commands that need no broker, and the files that they read and write.

mod check;
mod commands;
mod companions;
mod corrections;
mod demo;
mod exports;
mod folder;
mod following;
mod formats;
mod generate;
mod import;
mod influence;
mod judged;
mod maps;
mod members;
mod names;
mod pbf;
#[path = "../support/reference.rs"]
mod reference;
mod saved_files;
mod settings;
mod steadiness;
mod till;
mod tuning;
mod values;
