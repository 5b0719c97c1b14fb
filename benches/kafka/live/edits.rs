//! Friendship edits such as `companions` makes: two users who have a friend in common become friends, and later stop.

use std::collections::BTreeSet;
use std::path::Path;

use rand::SeedableRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::json;

/// So many friendships are made, and then all are ended. So the network does not drift from the city's.
const TURN: usize = 100;

/// A record of the network topic.
pub struct Edit {
    pub key: String,
    pub value: String,
}

impl Edit {
    /// With no influence, the friendship ends.
    pub fn friendship(source: &str, target: &str, influence: Option<f64>) -> Self {
        let (source, target) = ordered(source, target);
        let value = match influence {
            Some(it) => {
                json!({"friendship": {"source": source, "target": target, "influence": it, "reverse_influence": it}})
            }
            None => json!({"friendship": {"source": source, "target": target}, "removed": true}),
        };
        Self { key: format!("friendship:{}", json!([source, target])), value: value.to_string() }
    }
}

/// At least `count` edits, each of which changes the network.
pub fn edits(friendships: &Path, count: usize) -> Vec<Edit> {
    let text = std::fs::read_to_string(friendships).unwrap();
    // A generated file has each friendship both ways. One row of each is enough.
    let rows = text.lines().skip(1).step_by(2).map(|line| {
        let mut cells = line.split(',');
        (cells.next().unwrap(), cells.next().unwrap())
    });
    let rows: Vec<(&str, &str)> = rows.collect();
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    // Rows that are next to each other mostly have the same source.
    let neighbours: Vec<_> = rows.windows(2).filter(|rows| rows[0].0 == rows[1].0).collect();
    let sample = neighbours.sample(&mut random, 4 * count + 10 * TURN);
    let mut strangers: BTreeSet<_> = sample.map(|rows| ordered(rows[0].1, rows[1].1)).filter(|(a, b)| a != b).collect();
    for &(source, target) in &rows {
        strangers.remove(&ordered(source, target));
    }
    let mut strangers = Vec::from_iter(strangers);
    strangers.shuffle(&mut random);
    assert!(strangers.len() >= TURN, "the city is too small for edits");

    let mut edits = Vec::new();
    for turn in strangers.chunks_exact(TURN).cycle().take(count.div_ceil(2 * TURN)) {
        for influence in [Some(0.6), None] {
            edits.extend(turn.iter().map(|(source, target)| Edit::friendship(source, target, influence)));
        }
    }
    edits
}

fn ordered<'a>(a: &'a str, b: &'a str) -> (&'a str, &'a str) {
    (a.min(b), a.max(b))
}
