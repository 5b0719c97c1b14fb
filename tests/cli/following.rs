//! `regulars query --following`.

use serde_json::Value;

use crate::folder::Folder;

const QUERY: &str = "query --data . --queries queries.jsonl";

/// Two pairs. Ana and Ben come twice on the 1st, once on the 6th, and twice on the 20th. Cy and Dee come twice on the 2nd.
/// Eve and Fay come twice on the 25th.
fn folder(more_fields: &str) -> Folder {
    let mut check_ins = "user,place,time\n".to_owned();
    for (pair, days) in
        [(["ana", "ben"], &[1, 1, 6, 20, 20][..]), (["cy", "dee"], &[2, 2]), (["eve", "fay"], &[25, 25])]
    {
        for (user, (hour, day)) in pair.into_iter().flat_map(|user| days.iter().enumerate().map(move |it| (user, it))) {
            check_ins += &format!("{user},p1,2026-01-{day:02}T{hour:02}:00:00Z\n");
        }
    }
    let query = r#"{"id":"q","user":"*","places":["p1"],"k":2,"window":"7d","min_user_visits":2,"stay_visits":1"#;
    Folder::cafe()
        .with("friendships.csv", "source,target\nana,ben\ncy,dee\neve,fay\n")
        .with("checkins.csv", check_ins)
        .with("queries.jsonl", format!("{query}{more_fields}}}"))
}

/// The groups of each night, each run following the one before.
fn nights(mut folder: Folder, days: &[u32]) -> Vec<String> {
    let mut nights = Vec::new();
    for (night, day) in days.iter().enumerate() {
        let following = if night == 0 { "" } else { "--following last.jsonl" };
        let outcome = folder.run(&format!("{QUERY} --at 2026-01-{day:02}T23:00:00Z {following}"));
        let in_words = |it: &Value| Some(format!("{} {}", it["query"].as_str()?, it["users"].get(0)?.as_str()?));
        nights.push(Vec::from_iter(outcome.records().iter().filter_map(in_words)).join(", "));
        folder = folder.with("last.jsonl", outcome.out);
    }
    nights
}

#[test]
fn a_nightly_job_keeps_members_and_ids_and_never_uses_an_id_again() {
    let groups = nights(folder(""), &[2, 10, 15, 16, 20, 25]);
    assert_eq!(groups, ["q~1 ana, q~2 cy", "q~1 ana", "", "", "q~3 ana", "q~3 ana, q~4 eve"]);
    assert_eq!(nights(folder(""), &[10]), [""], "one visit is too few to join");
}

#[test]
fn with_revive_within_a_group_that_comes_back_has_its_old_id() {
    assert_eq!(nights(folder(r#","revive_within":"5d""#), &[2, 15, 16, 20, 25])[3..], ["q~1 ana", "q~1 ana, q~3 eve"]);
    assert_eq!(nights(folder(r#","revive_within":"4d""#), &[2, 15, 16, 20])[3], "q~3 ana");
}

#[test]
fn a_file_that_is_not_one_run_s_answers_is_refused_by_its_line() {
    let answers = folder("").run(&format!("{QUERY} --at 2026-01-02T23:00:00Z")).out;
    let follow = |text: String| folder("").with("last.jsonl", text).run(&format!("{QUERY} --following last.jsonl"));
    follow(answers.repeat(2)).assert_refused(&["last.jsonl, line 3", "one run"]);
    follow(answers[..answers.len() - 9].to_owned()).assert_refused(&["last.jsonl, line 2", "--format json"]);
    follow("query,user\nq~1,ana\n".to_owned()).assert_refused(&["last.jsonl, line 1"]);
    follow(String::new()).assert_warned(&["no answer to \"q\""]);
}
