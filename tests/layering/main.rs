//! The source keeps to the layering that docs/architecture.md describes.

mod source;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use source::{Crate, ItemPath};

/// The children of two modules, in order. Each imports only from those before it.
const ORDERS: [(&str, &[&str]); 2] = [
    ("crate", &["engine", "data", "daemon", "cli", "fuzzing", "internal"]),
    (
        "crate::engine",
        &[
            "fuel",
            "model",
            "storage",
            "network",
            "window",
            "search",
            "blame",
            "groups",
            "index",
            "monitor",
            "analysis",
            "bench_hooks",
        ],
    ),
];

/// The only dependencies that the engine may use. Add one here if it does no I/O and reads no clock.
const ENGINE_CRATES: &str = "batsat caseless fixedbitset foldhash hashbrown jiff memchr multiversion parking_lot rand \
    rand_pcg rayon rstar schemars serde serde_json smallvec strsim thiserror unicode_normalization xxhash_rust";

/// The parts of the language, of `std` and of those crates that would make the engine depend on its surroundings.
const BARRED_IN_ENGINE: &str = "async await print! println! eprint! eprintln! dbg! std::env std::fs std::future std::io \
    std::net std::os std::process std::task std::thread std::time::Instant std::time::SystemTime jiff::Timestamp::now \
    jiff::Zoned::now jiff::tz::TimeZone::system rand::rng rand::random";

/// For each module, which of its children uses which other, and one file that does so.
type SiblingUses = BTreeMap<ItemPath, BTreeMap<(String, String), String>>;

fn sibling_uses(source: &Crate) -> SiblingUses {
    let mut uses = SiblingUses::new();
    for (from, module) in &source.modules {
        for path in module.paths.iter().filter_map(|path| source.resolve(from, path)) {
            let to = source.module_of(&path);
            let shared = from.iter().zip(to).take_while(|(a, b)| a == b).count();
            if let (Some(user), Some(used)) = (from.get(shared), to.get(shared)) {
                let example = format!("{} uses {}", module.file, path.join("::"));
                uses.entry(from[..shared].to_vec()).or_default().entry((user.clone(), used.clone())).or_insert(example);
            }
        }
    }
    uses
}

fn order_violations(source: &Crate) -> Vec<String> {
    let mut found = Vec::new();
    for (parent, uses) in sibling_uses(source) {
        let Some((_, order)) = ORDERS.iter().find(|(name, _)| *name == parent.join("::")) else { continue };
        let rank = |name: &str| order.iter().position(|it| *it == name);
        for ((user, used), example) in uses {
            match (rank(&user), rank(&used)) {
                (Some(user), Some(used)) if used < user => {}
                (Some(_), Some(_)) => found.push(format!("{user} comes before {used}, but {example}")),
                _ => found.push(format!("{user} or {used} is missing from ORDERS: {example}")),
            }
        }
    }
    found
}

/// Each use that lies on a cycle among siblings.
fn cycles(source: &Crate) -> Vec<String> {
    let mut found = Vec::new();
    for uses in sibling_uses(source).values() {
        for ((user, used), example) in uses {
            let mut reached = BTreeSet::from([used]);
            let mut open = vec![used];
            while let Some(next) = open.pop() {
                for (from, to) in uses.keys() {
                    if from == next && reached.insert(to) {
                        open.push(to);
                    }
                }
            }
            if reached.contains(user) {
                found.push(format!("{used} depends on {user}, but {example}"));
            }
        }
    }
    found
}

/// The names under which the code refers to the dependencies in Cargo.toml.
fn dependencies() -> Vec<String> {
    let section = include_str!("../../Cargo.toml").lines().skip_while(|line| *line != "[dependencies]").skip(1);
    let entries = section.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once(" = "));
    entries.map(|(name, _)| name.replace('-', "_")).collect()
}

fn engine_impurities(source: &Crate) -> Vec<String> {
    let mut barred = dependencies();
    barred.retain(|name| !ENGINE_CRATES.split_whitespace().any(|allowed| allowed == name));
    let mut found = BTreeSet::new();
    for (from, module) in &source.modules {
        if from.get(1).is_none_or(|part| part != "engine") {
            continue;
        }
        for written in &module.paths {
            let resolved = source.resolve(from, written);
            let is_barred_crate = resolved.as_ref().is_some_and(|path| barred.contains(&path[0]));
            let path = resolved.as_ref().unwrap_or(written).join("::");
            let is_under = |prefix: &str| path == prefix || path.starts_with(&format!("{prefix}::"));
            if is_barred_crate || BARRED_IN_ENGINE.split_whitespace().any(is_under) {
                found.insert(format!("{} uses {path}", module.file));
            }
        }
    }
    found.into_iter().collect()
}

fn branches_on_test(source: &Crate) -> Vec<String> {
    source.modules.values().filter(|module| module.branches_on_test).map(|module| module.file.clone()).collect()
}

#[track_caller]
fn assert_product_passes(check: fn(&Crate) -> Vec<String>) {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let found = check(&Crate::read(&|name| std::fs::read_to_string(src.join(name)).ok()));
    assert!(found.is_empty(), "\n{}\n", found.join("\n"));
}

#[test]
fn each_layer_imports_only_from_those_before_it() {
    assert_product_passes(order_violations);
}

#[test]
fn no_sibling_modules_import_each_other() {
    assert_product_passes(cycles);
}

#[test]
fn the_engine_has_no_io_clock_async_or_terminal() {
    assert_product_passes(engine_impurities);
}

#[test]
fn the_product_does_not_behave_differently_under_test() {
    assert_product_passes(branches_on_test);
}

/// A small crate that breaks no rule, but for what is given as `engine/model/a.rs`.
fn crate_with(code: &str) -> Crate {
    let files = BTreeMap::from([
        ("lib.rs", "mod data; mod engine; pub use data::load;"),
        ("data.rs", "use crate::engine::model::A; pub fn load() { std::fs::read(\"x\"); }"),
        ("engine/mod.rs", "pub mod model; pub mod search;"),
        ("engine/search.rs", "use super::model::{self, A};"),
        ("engine/model/mod.rs", "mod a; mod b; mod c; pub use self::{a::A, c::C as Renamed};"),
        ("engine/model/a.rs", code),
        ("engine/model/b.rs", "use super::A;"),
        ("engine/model/c.rs", "use super::b::B;"),
    ]);
    Crate::read(&|name| files.get(name).map(|text| text.to_string()))
}

#[test]
fn each_check_finds_what_it_is_for_however_it_is_written() {
    let checks = [order_violations, cycles, engine_impurities, branches_on_test];
    let failing = |code| checks.map(|check| !check(&crate_with(code)).is_empty());
    for code in [
        "// crate::data::load()\n const S: &str = \"std::fs::read\"; use std::time::Duration; fn f(csv: u8) {}",
        "#[cfg(test)] mod tests { use crate::data; fn f() { println!(); } } #[cfg(test)] mod absent;",
    ] {
        assert_eq!(failing(code), [false; 4], "{code}");
    }
    for code in [
        "use crate::data::load;",
        "use crate::{engine::{search::*}};",
        "fn f() { assert!(crate::load()); }",
        "#[cfg(test)] use std::fs; mod inner { fn f() { super::super::super::search::find(); } }",
    ] {
        assert_eq!(failing(code), [true, true, false, false], "{code}");
    }
    for code in ["use super::b::B;", "use super::Renamed;", "fn f() -> crate::engine::model::Renamed {}"] {
        assert_eq!(failing(code), [false, true, false, false], "{code}");
    }
    for code in [
        "use std::{fmt, fs};",
        "use std::time; fn f() { time::Instant::now(); }",
        "use jiff::Timestamp as T; fn f() { T::now(); }",
        "async fn f() {}",
        "fn f() { println!(); }",
        "use indicatif::ProgressBar;",
        "fn f() { tokio::spawn(g()); }",
    ] {
        assert_eq!(failing(code), [false, false, true, false], "{code}");
    }
    for code in ["const N: u8 = if cfg!(test) { 1 } else { 2 };", "fn f() -> bool { cfg!(not(test)) }"] {
        assert_eq!(failing(code), [false, false, false, true], "{code}");
    }
}
