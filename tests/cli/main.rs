//! The commands that need no broker, and the files that they read and write.

mod check;
mod commands;
mod data;
mod demo;
mod explore;
mod exports;
mod folder;
mod following;
mod generate;
mod influence;
mod judged;
mod members;
#[path = "../support/reference.rs"]
mod reference;
mod settings;
mod steadiness;
mod tuning;
