//! `regulars backtest`, and how steady answers are on a chain whose truth is known.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::folder::Folder;

#[test]
fn the_back_test_counts_each_kind_of_case_and_only_those_that_the_history_can_judge() {
    // Ana comes daily. Ben stops after the 2nd, Cy is away from the 2nd to the 14th, and Dee stops too late to judge.
    let days =
        [("ana", Vec::from_iter(1..=31)), ("ben", vec![1, 2]), ("cy", vec![1, 2, 14, 19, 24, 29]), ("dee", vec![20])];
    let rows = days
        .iter()
        .flat_map(|(user, days)| days.iter().map(move |day| format!("{user},p1,2026-01-{day:02}T00:00:00Z\n")));
    let folder = Folder::cafe()
        .with("friendships.csv", "source,target\nana,ben\nana,cy\nana,dee\n")
        .with("checkins.csv", format!("user,place,time\n{}", String::from_iter(rows)))
        .with("queries.jsonl", r#"{"id":"q","user":"ana","places":["p1"],"k":2,"window":"8d"}"#);
    let share = |count: u32, of: u32| json!({"count": count, "of": of});
    let expected = json!({
        "query": "q",
        // Ana leaves on the 10th too, for want of friends, and is back with Cy.
        "departures": 4, "back_within_a_week": share(2, 3), "stayed_away": share(1, 3), "days_to_tell": 8.0,
        "warned_of": share(1, 1),
        "warnings": 3, "warned_and_left": share(3, 3), "warned_and_stayed_away": share(1, 2),
    });
    assert_eq!(folder.run("backtest --data . --queries queries.jsonl").records(), [expected]);
}

#[test]
#[ignore = "needs the reference folder"]
fn with_stay_visits_few_of_a_chain_s_leavers_are_back_in_a_week_and_most_have_really_stopped() {
    let Some(chain) = crate::reference::folder().map(|folder| folder.join("data/cafe-chain")) else { return };
    let stopped = std::fs::read_to_string(chain.join("truth/stopped.csv")).unwrap();
    let stopped: HashMap<&str, &str> = stopped.lines().skip(1).filter_map(|line| line.split_once(',')).collect();
    let [plain, steady] = [3, 1].map(|stay_visits| {
        let query = json!({"id": "q", "user": "*", "keywords": ["*"], "k": 2, "min_user_visits": 3, "stay_visits": stay_visits});
        let folder = Folder::empty().with("queries.jsonl", query.to_string());
        let run = |words: &str| folder.run(&format!("{words} --data {} --queries queries.jsonl", chain.join("clean").display()));
        let back = run("backtest").records().remove(0)["back_within_a_week"].take();
        let back = back["count"].as_f64().unwrap() / back["of"].as_f64().unwrap();

        let events = run("replay --step 1d --member-events").records();
        let leavers: Vec<&Value> = events.iter().filter(|event| event["type"] == "left").collect();
        let days_since_stopping = |event: &&Value| {
            let day = |text: &str| text[..10].parse::<jiff::civil::Date>().unwrap();
            let days = (day(event["at"].as_str()?) - day(stopped.get(event["user"].as_str()?)?)).get_days();
            (days >= 0).then_some(days)
        };
        let mut delays: Vec<i32> = leavers.iter().filter_map(days_since_stopping).collect();
        delays.sort_unstable();
        let really = delays.len() as f64 / leavers.len() as f64;
        println!(
            "stay_visits {stay_visits}: {} departures, {back:.3} back within a week, {really:.3} had stopped, told after {} days",
            leavers.len(),
            delays[delays.len() / 2]
        );
        (back, really)
    });
    assert!(steady.0 <= 0.05 && plain.0 > 0.3, "{plain:?} {steady:?}");
    assert!(steady.1 > 0.5 && plain.1 < 0.25, "{plain:?} {steady:?}");
}
