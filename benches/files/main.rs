//! How fast check-in files load, beside the `csv` crate, and how an import's memory grows with its output.
//!
//! Run with `cargo bench --bench files`. It needs Linux, and 1.5 GB of scratch space.

#[path = "../../tests/cli/data/pbf.rs"]
mod pbf;

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use regulars::internal::{City, CitySize, end_of_history};
use regulars::{CheckIn, FileError, ReadOptions, Time};

const ROWS: usize = 10_000_000;

fn main() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    loading(&scratch.path().join("checkins.csv"))?;
    importing(scratch.path())
}

fn write_rows(path: &Path, header: &str, rows: impl Iterator<Item = String>) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    file.write_all(header.as_bytes())?;
    for row in rows {
        writeln!(file, "{row}")?;
    }
    Ok(file.flush()?)
}

/// Prints the best of three readings of every row.
fn report_rate(name: &str, read: impl Fn() -> Result<usize>) -> Result<()> {
    let mut best = Duration::MAX;
    for _ in 0..3 {
        let started = Instant::now();
        ensure!(read()? == ROWS, "{name} lost rows");
        best = best.min(started.elapsed());
    }
    println!("| {name} | {:.2} | {:.1} |", best.as_secs_f64(), ROWS as f64 / best.as_secs_f64() / 1e6);
    Ok(())
}

fn loading(path: &Path) -> Result<()> {
    let city = City::new(CitySize::large(), 1);
    let check_ins = || city.check_ins(end_of_history()).take(ROWS);
    let ours = || {
        let mut count = 0;
        regulars::read_check_ins(path, &ReadOptions::default(), |check_in| {
            black_box(check_in);
            count += 1;
            Ok::<_, FileError>(())
        })?;
        Ok(count)
    };
    println!("| Reading {ROWS} check-ins | Seconds | Million rows a second |\n|---|---|---|");
    write_rows(path, "user,place,time\n", check_ins().map(|it| format!("{},{},{}", it.user, it.place, it.time)))?;
    report_rate("Clean file, the `csv` crate and RFC 3339 only", || {
        let (mut reader, mut row, mut count) = (csv::Reader::from_path(path)?, csv::StringRecord::new(), 0);
        while reader.read_record(&mut row)? {
            black_box(CheckIn::new(&row[0], &row[1], row[2].parse::<Time>()?));
            count += 1;
        }
        Ok(count)
    })?;
    report_rate("Clean file, our reader", ours)?;
    let saved = |it: CheckIn| {
        let time = it.time.to_string();
        format!("\"{}\";\"{}\";{}/{}/{} {}\r", it.user, it.place, &time[8..10], &time[5..7], &time[..4], &time[11..19])
    };
    write_rows(path, "\u{feff}Visits\r\nUser_ID;Venue_ID;Timestamp\r\n", check_ins().map(saved))?;
    report_rate("Quotes, semicolons and `30/01/2026 19:05:00`, our reader", ours)
}

fn importing(dir: &Path) -> Result<()> {
    println!("\n| Import | Input MB | Output MB | Peak memory MB |\n|---|---|---|---|");
    let input = dir.join("input");
    fs::write(dir.join("edges"), "1\t2\n")?;
    for rows in [500_000, 2_000_000, 8_000_000] {
        let row = |n: usize| format!("{}\t2010-10-19T23:55:27Z\t30.2359091\t-97.7951395\t{}", n / 50, n % (rows / 5));
        write_rows(&input, "", (0..rows).map(row))?;
        report_import(&format!("SNAP, {rows} check-ins"), dir, "snap --checkins input --edges edges")?;
    }
    for (side, houses) in [(250, 1), (500, 1), (1_000, 1), (250, 16)] {
        write_map(&input, side, houses)?;
        report_import(&format!("OSM, {} junctions with {houses} houses each", side * side), dir, "osm input")?;
    }
    Ok(())
}

/// A square grid of streets. Houses are neither roads nor places, so they must cost no memory.
fn write_map(path: &Path, side: i64, houses: i64) -> Result<()> {
    let mut file = File::create(path)?;
    for row in 0..side {
        let mut block = pbf::Block::new();
        for column in 0..side {
            let (id, at) = (row * side + column, [row as f64 / 1e3, column as f64 / 1e3]);
            block.node(id, at, if id % 10 == 0 { &[("amenity", "cafe")] } else { &[] });
            for house in (1..=houses).map(|n| n * side * side + id) {
                block.node(house, at, &[]);
                block.way(house as u64, &[house, id, house], &[("building", "house")]);
            }
        }
        block.way(row as u64, &(0..side).map(|n| row * side + n).collect::<Vec<_>>(), &[("highway", "primary")]);
        block.way((side + row) as u64, &(0..side).map(|n| n * side + row).collect::<Vec<_>>(), &[("highway", "path")]);
        block.relation(row as u64, &[row], &[("type", "multipolygon"), ("leisure", "park")]);
        file.write_all(&block.finish())?;
    }
    Ok(())
}

fn report_import(name: &str, dir: &Path, arguments: &str) -> Result<()> {
    let out = tempfile::tempdir_in(dir)?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_regulars"));
    command.arg("import").args(arguments.split(' ')).arg("--out").arg(out.path()).current_dir(dir);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let mut peak_kb = 0;
    while child.try_wait()?.is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let high_water =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        peak_kb = peak_kb.max(high_water.unwrap_or(0_u64));
        std::thread::sleep(Duration::from_millis(2));
    }
    ensure!(child.wait()?.success(), "{name} failed");
    let megabytes = |path: &Path| fs::metadata(path).map_or(0.0, |file| file.len() as f64 / 1e6);
    let output: f64 = out.path().read_dir()?.flatten().map(|entry| megabytes(&entry.path())).sum();
    println!("| {name} | {:.0} | {output:.0} | {:.0} |", megabytes(&dir.join("input")), peak_kb as f64 * 1_024.0 / 1e6);
    Ok(())
}
