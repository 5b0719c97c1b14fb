//! Real data before an independent judge. Both are in the reference folder.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::folder::Folder;
use crate::reference;

/// Each set of cases, and its data.
const CASES: [(&str, &str); 4] = [
    ("foursquare-nyc", "foursquare-nyc"),
    ("gowalla-manhattan", "gowalla-manhattan"),
    ("paper-30k", "paper-30k"),
    ("paper-30k-loose", "paper-30k"),
];

fn in_reference(path: &str) -> PathBuf {
    reference::folder().expect("each test looks for it first").join(path)
}

fn lines<'a>(records: impl IntoIterator<Item = &'a Value>) -> String {
    records.into_iter().map(|record| format!("{record}\n")).collect()
}

/// A folder with the queries of some cases, and the times at which they have an expected answer.
fn cases(name: &str) -> (Folder, BTreeSet<String>) {
    let [queries, expected] = ["queries", "expected"]
        .map(|kind| fs::read_to_string(in_reference(&format!("cases/{name}.{kind}.jsonl"))).unwrap());
    // The paper's queries differ only in their seeds, and explaining one takes about a second.
    let queries: String =
        queries.split_inclusive('\n').step_by(if name.starts_with("paper") { 10 } else { 1 }).collect();
    let time = |line| serde_json::from_str::<Value>(line).unwrap()["at"].as_str().unwrap().to_owned();
    let times = expected.lines().map(time).collect();
    (Folder::empty().with("it.queries.jsonl", queries), times)
}

fn run(folder: &Folder, data: &str, words: &str) -> Vec<Value> {
    let output = folder.command(words).arg("--data").arg(in_reference(&format!("data/{data}"))).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect()
}

/// Panics unless the judge accepts these answers to the folder's queries.
fn judge(folder: Folder, data: &str, answers: &[Value], at: Option<&str>) {
    let folder = folder.with("answers.jsonl", lines(answers));
    let mut command = Command::new("python3");
    command
        .arg("-B")
        .arg(in_reference("tools/check_answers.py"))
        .arg(in_reference(&format!("data/{data}")))
        .arg(folder.path("it"));
    command.args(at.map(|at| format!("--at={at}"))).stdin(File::open(folder.path("answers.jsonl")).unwrap());
    let output = command.output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    println!("{data}: {report}");
    assert!(output.status.success());
}

#[test]
#[ignore = "needs the reference folder"]
fn discovered_communities_are_communities() {
    if reference::folder().is_none() {
        return;
    }
    for (data, at, words) in [
        ("foursquare-nyc", "2013-06-01T00:00:00Z", "food --window 180d --max-distance-m 6000 --min-user-visits 2"),
        ("foursquare-nyc", "2014-01-01T00:00:00Z", "food --window 365d --k 2 --min-place-visits 1.5"),
        ("gowalla-manhattan", "2010-10-01T00:00:00Z", "pizza,burger,coffee"),
        ("gowalla-manhattan", "2010-10-01T00:00:00Z", "park,square,bar,hotel --window 180d --max-distance-m 2500"),
    ] {
        let found = run(&Folder::empty(), data, &format!("discover --at {at} --keywords {words}"));
        assert!(found.len() > 1, "{words}");
        // The judge does not know `follow`, which has no bearing on what a community is.
        let mut queries: Vec<Value> = found.iter().map(|it| it["query"].clone()).collect();
        for query in &mut queries {
            assert_eq!(query.as_object_mut().unwrap().remove("follow"), Some(json!(true)));
        }
        let folder = Folder::empty().with("it.queries.jsonl", lines(&queries));
        let as_answer = |community: &Value| {
            let mut answer = community.clone();
            (answer["query"], answer["at"]) = (community["query"]["id"].clone(), json!(at));
            answer
        };
        judge(folder, data, &found.iter().map(as_answer).collect::<Vec<_>>(), Some(at));
    }
}

#[test]
#[ignore = "needs the reference folder"]
fn each_relaxation_of_an_empty_case_gives_a_community() {
    if reference::folder().is_none() {
        return;
    }
    for (name, data) in CASES {
        let (folder, times) = cases(name);
        let (mut empty, mut helped) = (0, 0);
        for at in &times {
            let mut offered = BTreeMap::new();
            for explanation in run(&folder, data, &format!("explain --queries it.queries.jsonl --at {at}")) {
                let relaxations = explanation["relaxations"].as_array().unwrap();
                empty += usize::from(explanation["answer"]["users"] == json!([]));
                helped += usize::from(!relaxations.is_empty());
                for mut relaxation in relaxations.iter().cloned() {
                    let id = format!("{:05}", offered.len());
                    relaxation["query"]["id"] = json!(id);
                    offered.insert(id, relaxation);
                }
            }
            let queries = || offered.values().map(|relaxation| &relaxation["query"]);
            let relaxed = Folder::empty().with("it.queries.jsonl", lines(queries()));
            let answers = run(&relaxed, data, &format!("query --queries it.queries.jsonl --at {at}"));
            for (answer, relaxation) in answers.iter().zip(offered.values()) {
                let members = answer["users"].as_array().unwrap().len();
                assert!(members > 1 && relaxation["user_count"] == members, "{name} at {at}: {relaxation}");
            }
            // The judge takes seconds for each community on the paper's dense friendships.
            if Some(at) == times.last() && !offered.is_empty() && data != "paper-30k" {
                // The judge does not know the keyword that matches any place.
                let known = lines(queries().filter(|query| query["keywords"] != json!(["*"])));
                judge(relaxed.with("it.queries.jsonl", known), data, &answers, Some(at));
            }
        }
        println!("{name}: {helped} of {empty} empty answers have a relaxation");
        assert!(helped * 2 >= empty);
    }
}

/// The groups that a stream of changes leaves, as answers.
fn folded(changes: Vec<Value>) -> Vec<Value> {
    let mut groups: BTreeMap<String, Value> = BTreeMap::new();
    for mut change in changes {
        let id = change["query"].as_str().unwrap().to_owned();
        let list = |value: &Value| serde_json::from_value::<BTreeSet<String>>(value.clone()).unwrap_or_default();
        for side in ["users", "places"] {
            let before = groups.get(&id).map(|group| list(&group[side])).unwrap_or_default();
            let stayed = &before - &list(&change[format!("{side}_removed")]);
            change[side] = json!(&stayed | &list(&change[format!("{side}_added")]));
        }
        change.as_object_mut().unwrap().remove("type");
        groups.insert(id, change);
    }
    groups.into_values().filter(|group| group["user_count"] != 0).collect()
}

#[test]
#[ignore = "needs the reference folder"]
fn every_group_is_a_community_of_its_seed_whether_found_at_once_or_followed_through_the_history() {
    if reference::folder().is_none() {
        return;
    }
    let gowalla = json!({
        "keywords": ["pizza", "burger", "coffee", "bar", "park", "restaurant"], "k": 2, "max_hops": 2, "min_user_visits": 2,
        "max_distance_m": 2500, "window": "90d",
    });
    let foursquare = json!({
        "keywords": ["food"], "k": 2, "max_hops": 1, "min_user_visits": 2, "min_place_visits": 1.25, "max_distance_m": 6000,
        "window": "365d",
    });
    for (data, end, query) in
        [("gowalla-manhattan", "2010-10-23T01:09:33Z", gowalla), ("foursquare-nyc", "2014-01-29T16:14:32Z", foursquare)]
    {
        let with = |id: &Value, user: &Value| {
            let mut query = query.clone();
            query["id"] = id.clone();
            query["user"] = user.clone();
            query
        };
        let folder = Folder::empty().with("all.jsonl", lines([&with(&json!("all"), &json!("*"))]));
        let at_once = run(&folder, data, "query --queries all.jsonl");
        let followed = folded(run(&folder, data, "replay --queries all.jsonl --step 7d"));
        for groups in [at_once, followed] {
            let members: Vec<_> = groups.iter().flat_map(|group| group["users"].as_array().unwrap()).collect();
            let distinct: BTreeSet<_> = members.iter().map(|member| member.as_str()).collect();
            assert!(groups.len() > 3 && distinct.len() == members.len(), "{data}: {groups:?}");
            let seeded: Vec<_> = groups.iter().map(|group| with(&group["query"], &group["seed"])).collect();
            judge(Folder::empty().with("it.queries.jsonl", lines(&seeded)), data, &groups, Some(end));
        }
    }
}
