//! One daemon under a stream that turns its window over many times, with floods of ids that never come back.

use std::time::{Duration, Instant};

use regulars::internal::{City, CitySize};
use regulars::{Span, Time};
use serde_json::json;

use crate::harness::{Deployment, output_of};

const USERS: usize = 2_000;
/// The city's check-ins in each second of the run. Its 30-day history holds about 50,000.
const RATE: usize = 1_500;
/// In the first half of each such period, every check-in brings another whose user, place and event are all new.
const FLOOD_PERIOD_S: u64 = 60;
/// How far the peak of the last quarter may be above that of the second. The first is for warming up.
const MOST_GROWTH: f64 = 1.1;

#[test]
#[ignore = "needs a broker and twenty minutes"]
fn memory_stays_flat_in_a_soak() {
    let minutes: u64 = std::env::var("SOAK_MINUTES").map_or(20, |text| text.parse().expect("a number of minutes"));
    let deployment = Deployment::default();
    output_of(&mut deployment.command(&format!("generate --out data --users {USERS} --history 1d")));
    let mut daemon =
        deployment.start("--queries data/queries.jsonl --state state --snapshot-interval 10s --fields-event-id id");
    let (city, start) = (City::new(CitySize::of(USERS), 1), "2001-01-01T00:00:00Z".parse::<Time>().unwrap());
    let (mut stream, mut clock, mut sent) = (city.check_ins(start), start, 0);
    let (started, mut resident_mb) = (Instant::now(), Vec::new());
    for second in 0..minutes * 60 {
        let mut values = vec!["{oops".to_owned()];
        for check_in in stream.by_ref().take(RATE) {
            (clock, sent) = (check_in.time, sent + 1);
            values.push(json!({"id": sent, "user": check_in.user, "place": check_in.place, "time": clock}).to_string());
            if second % FLOOD_PERIOD_S < FLOOD_PERIOD_S / 2 {
                let new = format!("a-stranger-who-comes-only-once-{sent}");
                values.push(json!({"id": new, "user": new, "place": new, "time": clock}).to_string());
            }
        }
        deployment.send("checkins", values.iter().map(|value| ("", Some(value))));
        std::thread::sleep(Duration::from_secs(second + 1).saturating_sub(started.elapsed()));
        resident_mb.push(daemon.metric("process_resident_memory_bytes") / 1e6);
    }
    daemon.settle(&clock.to_string());
    let [kept, changes] = ["checkins_total", "changes_total"].map(|name| daemon.metric(name));
    let turns = (clock.as_micros() - start.as_micros()) / "30d".parse::<Span>().unwrap().as_micros();
    let peak = |samples: &[f64]| samples.iter().copied().fold(0.0, f64::max);
    let quarters: Vec<_> = resident_mb.chunks(resident_mb.len() / 4).map(peak).collect();
    println!(
        "{kept} check-ins, {} with new ids; {turns} turns of the history; {changes} changes",
        kept - f64::from(sent)
    );
    println!("peak resident MB by minute: {:.0?}", resident_mb.chunks(60).map(peak).collect::<Vec<_>>());
    println!("peak resident MB by quarter: {quarters:.1?}");
    assert!(!deployment.published().is_empty());
    assert!(quarters[3] <= quarters[1] * MOST_GROWTH, "memory grew");
}
