//! The engine inside another program, with no broker and no files: `cargo run --example embed`.

use std::error::Error;

use regulars::{CheckIn, Monitor, NetworkBuilder, Options, Place, Position, Query, Time};

fn main() -> Result<(), Box<dyn Error>> {
    // `regulars::load_network` reads all this from a data folder.
    let mut network = NetworkBuilder::new();
    for (a, b) in [("ana", "ben"), ("ana", "cleo"), ("ben", "cleo"), ("ana", "dev"), ("ben", "dev")] {
        network.friendship(a, b)?;
    }
    network.place(Place::new("grill", Position { lat: 40.74, lon: -73.99 }, ["burger"]))?;

    let mut monitor = Monitor::new(network.build(), Options::default());
    let mut query = Query::new("burgers", "ana", ["burger"]);
    query.window = "7d".parse()?;
    monitor.register(query)?;

    // The engine reads no clock: it is handed check-ins and the time, and returns what changed.
    let evenings: [(&str, &[&str]); 3] = [
        ("2026-01-05T19:00:00Z", &["ana", "ben", "cleo"]),
        ("2026-01-08T19:00:00Z", &["dev"]),
        ("2026-01-13T19:00:00Z", &[]),
    ];
    for (time, guests) in evenings {
        let time: Time = time.parse()?;
        monitor.ingest(guests.iter().map(|&guest| CheckIn::new(guest, "grill", time)));
        for change in monitor.advance(time) {
            println!("{time} {:?}: joined {:?}, left {:?}", change.kind, change.users_added, change.users_removed);
        }
    }
    Ok(())
}
