//! The short fault run. The long one is in `tests/long`.

mod followed;
mod run;

use regulars::{Span, Time};

use crate::harness::output_of;

#[test]
#[ignore = "needs a broker"]
fn a_city_streamed_through_crashes_pauses_and_a_broker_restart_loses_and_repeats_nothing() {
    let (broker, deployment) = run::stage();
    output_of(
        &mut deployment.command("generate --out data --users 1000 --query-count 40 --check-ins 15000 --history 60d"),
    );
    std::fs::rename(deployment.path("data/queries.jsonl"), deployment.path("queries.jsonl")).unwrap();
    let answers = output_of(&mut deployment.command("query --data data --queries queries.jsonl"));
    let first: serde_json::Value = serde_json::from_str(answers.lines().next().unwrap()).unwrap();
    let last: Time = first["at"].as_str().unwrap().parse().unwrap();
    let before = |span: &str| last.minus(span.parse::<Span>().unwrap());
    let plan = run::Plan { seed: run::Plan::seed(), kills: 10, pauses: 3, clean_stops: 1, broker_restarts: 1 };
    run::run(&broker, &deployment, &plan, &[before("50d"), before("30d"), before("15d"), last]);
}
