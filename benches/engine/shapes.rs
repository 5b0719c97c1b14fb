//! Hard shapes, each added to the city and its tight queries.

use anyhow::{Context, Result, bail};
use regulars::internal::{City, bench_hooks, end_of_history};
use regulars::{CheckIn, Friendship, NetworkUpdate, Place, Position, Query};

use crate::city::{Live, Mix, large};
use crate::measure::{apply, days, in_own_process, megabytes, ms, row};
use crate::paced;

const BATCHES: usize = 400;
const SHAPES: [(&str, &str); 8] = [
    ("none", "The city as it is"),
    ("celebrity", "A celebrity with 50,000 friends, among them every seed"),
    ("station", "A station that everyone visits, with every query's keyword"),
    ("bot", "A bot with a million check-ins all over town, and 100 seeds as friends"),
    ("clique", "A clique of 500 friends, with 10 queries inside it"),
    ("expiry", "A million visits that expire in one step"),
    ("hops", "One more query with `max_hops` 10, any place and no other limit"),
    ("far", "The same with `max_distance_m` 3000"),
];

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
    // Whoever the shape adds keeps checking in, once in each batch.
    let regular = add(name, &city, &mut live)?;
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

/// Adds a shape. Returns its central user, if it has one, and their places.
fn add(name: &str, city: &City, live: &mut Live<'_>) -> Result<Option<(String, Vec<String>)>> {
    let (monitor, now) = (&mut live.monitor, end_of_history());
    let sample: Vec<CheckIn<'_>> = city.check_ins(now.minus(days(30))).take(1_000_000).collect();
    let distinct = |id: for<'a> fn(&'a CheckIn<'_>) -> &'a str| {
        let mut ids: Vec<&str> = sample.iter().map(id).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    };
    let (users, places) = (distinct(|it| &it.user), distinct(|it| &it.place));
    let seeds: Vec<&str> = live.queries.iter().map(|query| query.user.as_str()).collect();
    let mut befriend = |a: &str, b: &str| monitor.update(NetworkUpdate::SetFriendship(Friendship::new(a, b)));
    let visited: Vec<&str> = match name {
        "none" => return Ok(None),
        "celebrity" => {
            let fans = users.iter().step_by(users.len() / 49_000).take(49_000);
            for fan in fans.chain(&seeds) {
                befriend(name, fan)?;
            }
            sample.iter().take(60).flat_map(|it| [&*it.place; 3]).collect()
        }
        "bot" => {
            for seed in seeds[..100].iter() {
                befriend(name, seed)?;
            }
            places.iter().copied().cycle().take(1_000_000).collect()
        }
        "station" => {
            let keywords = live.queries.iter().map(|query| query.keywords[0].clone());
            let centre = bench_hooks::position(monitor, &sample[0].place).unwrap_or(Position { lat: 0.0, lon: 0.0 });
            monitor.update(NetworkUpdate::SetPlace(Place::new(name, centre, keywords)))?;
            monitor.ingest(users.iter().map(|user| CheckIn::new(*user, name, now)));
            return Ok(None);
        }
        "clique" => {
            let members: Vec<&str> = users.iter().step_by(users.len() / 500).take(500).copied().collect();
            for (i, a) in members.iter().enumerate() {
                for b in &members[..i] {
                    befriend(a, b)?;
                }
            }
            let inside = live.queries.iter().zip(&members).take(10).map(|(like, seed)| {
                let mut query = like.clone();
                (query.id, query.user, query.keywords) =
                    (format!("clique-{seed}"), (*seed).to_owned(), vec!["*".into()]);
                query
            });
            live.queries.extend(inside.collect::<Vec<_>>());
            return Ok(None);
        }
        "expiry" => {
            // They join the sixth of a million that expire in any day.
            let oldest = now.minus(days(29));
            apply(monitor, sample.iter().map(|it| CheckIn::new(&*it.user, &*it.place, oldest)).collect());
            return Ok(None);
        }
        "hops" | "far" => {
            let mut query = Query::new(name, seeds[0], ["*"]);
            (query.max_hops, query.max_distance_m) = (10, (name == "far").then_some(3_000.0));
            live.queries.push(query);
            return Ok(None);
        }
        _ => bail!("no such shape"),
    };
    monitor.ingest(visited.iter().map(|place| CheckIn::new(name, *place, now)));
    Ok(Some((name.to_owned(), visited.into_iter().step_by(7).take(30).map(str::to_owned).collect())))
}
