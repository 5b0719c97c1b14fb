//! Hard shapes, each added to the city and its tight queries.

use anyhow::{Context, Result};
use regulars::CheckIn;
use regulars::internal::end_of_history;

use crate::city::{Live, Mix, large};
use crate::measure::{days, in_own_process, megabytes, ms, row};
use crate::paced;
use crate::shapes::{SHAPES, Shape};

const BATCHES: usize = 400;

pub fn all() -> Result<()> {
    for (name, _) in SHAPES {
        in_own_process(&["--shape", name])?;
        in_own_process(&["--shape", name, "follow"])?;
    }
    Ok(())
}

pub fn one(name: &str, follow: bool) -> Result<()> {
    let (_, description) = SHAPES.into_iter().find(|(known, _)| *known == name).context("no such shape")?;
    let city = large();
    let generator_mb = megabytes("VmRSS");
    let mut live = Live::new(&city, Mix::Tight, follow);
    let shape = Shape::new(name, &city, &live.monitor, &live.queries)?;
    shape.add_to(&mut live.monitor)?;
    // Its regular checks in once in each batch.
    let Shape { queries, regular, check_ins, .. } = shape;
    // They can take 100 MB, which are not the engine's.
    drop(check_ins);
    live.queries.extend(queries);
    for query in &mut live.queries {
        query.follow = follow;
    }
    for query in &live.queries {
        live.monitor.register(query.clone())?;
    }
    let background = paced::Background::new();
    let first_ms = paced::run(&mut live.monitor, &background, vec![Vec::new()]).settled.mean();
    let batches = if name == "expiry" {
        vec![vec![CheckIn::new(name, name, end_of_history().plus(days(1)))]]
    } else {
        let mut batches = live.batches(BATCHES);
        for (at, batch) in batches.iter_mut().enumerate() {
            let now = batch[0].time;
            batch.extend(regular.iter().map(|(user, places)| CheckIn::new(user, &places[at % places.len()], now)));
        }
        batches
    };
    let measured =
        format!("first answers {}; {}", ms(first_ms), paced::run(&mut live.monitor, &background, batches).summary());
    row(
        &format!("{description}{}", if follow { ", with `follow`" } else { "" }),
        "",
        &format!("{measured}; {:.0} MB at peak", megabytes("VmHWM") - generator_mb),
    );
    Ok(())
}
