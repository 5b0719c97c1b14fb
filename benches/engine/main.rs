//! The engine's speed and memory, each figure beside its baseline.
//!
//! `cargo bench --bench engine [-- PART...]`. Each part runs in a process of its own, so that memory
//! figures are its own. The `cases`, `replay`, `follow` and `upkeep` parts need the reference folder, which
//! docs/testing.md describes. It needs Linux. `BENCH_BUDGET` gives the city a budget other than the default.

mod cases;
mod city;
mod groups;
mod measure;
mod paced;
#[path = "../../tests/support/reference.rs"]
mod reference;
mod shaped;
#[path = "../support/shapes.rs"]
mod shapes;

use anyhow::{Result, bail};

use crate::city::Mix;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Part = (&'static str, fn() -> Result<()>);

const PARTS: [Part; 13] = [
    ("cases", cases::searches),
    ("replay", cases::replay),
    ("follow", cases::follow),
    ("upkeep", cases::one_community),
    ("city", || city::batches(Mix::All, false)),
    ("followed", || city::batches(Mix::All, true)),
    ("provable", || city::batches(Mix::Provable, false)),
    ("provable-followed", || city::batches(Mix::Provable, true)),
    ("tight", || city::batches(Mix::Tight, false)),
    ("groups", groups::all),
    ("cores", city::cores),
    ("shapes", shaped::all),
    ("growth", city::growth),
];

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match arguments[..] {
        ["--part", name] => return part(name)?.1(),
        ["--shape", name] => return shaped::one(name, false),
        ["--shape", name, "follow"] => return shaped::one(name, true),
        ["--groups", kind, times] => return groups::one(kind, times.parse()?),
        ["--scale", users, queries] => return city::at_scale(users.parse()?, queries.parse()?),
        _ => {}
    }
    let chosen = if arguments.is_empty() { PARTS.map(|(name, _)| name).to_vec() } else { arguments };
    println!("| Work | Baseline | Measured |\n|---|---|---|");
    for name in chosen {
        measure::in_own_process(&["--part", part(name)?.0])?;
    }
    Ok(())
}

fn part(name: &str) -> Result<Part> {
    match PARTS.into_iter().find(|(known, _)| *known == name) {
        Some(part) => Ok(part),
        None => bail!("no part is called {name:?}; the parts are {:?}", PARTS.map(|(name, _)| name)),
    }
}
