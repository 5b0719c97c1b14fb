//! `influence`.

use serde_json::json;

use crate::folder::Folder;

/// In January and again in March, Ana tries two places. Ben follows her to both, and Cy comes too late.
fn followers() -> Folder {
    let mut check_ins = String::from("user,place,time\nnobody,x,2026-04-30\n");
    for month in ["01", "03"] {
        for kind in ["tea", "pub"] {
            for (user, day) in [("ana", 10), ("ana", 11), ("ben", 17), ("cy", 18)] {
                check_ins += &format!("{user},{kind}{month},2026-{month}-{day}T00:00:00Z\n");
            }
        }
    }
    Folder::empty()
        .with("checkins.csv", check_ins)
        .with("friendships.csv", "source,target\nana,ben\ncy,ana\n")
        .with("places.csv", "id,lat,lon,keywords\ntea01,0,0,Tea\npub01,0,0,pub\n")
}

#[test]
fn influence_is_the_smoothed_share_of_leads_that_a_friend_follows() {
    let folder = followers();
    folder.run("influence --data . --out .").assert_refused(&["friendships.csv", "--force"]);
    let total = folder.run("influence --data . --out . --force --smoothing 4 --topic TEA").records();
    assert_eq!(total, [json!({"leads": 8, "followed": 4})]);
    // Half of all leads are followed, so Ana's influence on Ben is (4 + 2) / (4 + 4), and on tea (1 + 2) / (1 + 4).
    let expected =
        "source,target,influence,influence_tea\nana,ben,0.75,0.6\nana,cy,0.25,0.4\nben,ana,0.5,0.5\ncy,ana,0.5,0.5\n";
    assert_eq!(folder.read("friendships.csv"), expected);
    folder.run("influence --data . --out new --topic wine").assert_refused(&["\"wine\"", "--topic"]);
}

#[test]
fn held_out_leads_are_scored_with_estimates_from_the_earlier_ones_alone() {
    let trial = followers().run("influence --data . --hold-out 70d --smoothing 2").records().remove(0);
    assert_eq!((&trial["held_out"], &trial["auc"]), (&json!({"leads": 4, "followed": 2}), &json!(1.0)));
    for (field, chance) in [("log_loss", 0.75_f64), ("constant_log_loss", 0.5)] {
        assert!((trial[field].as_f64().unwrap() + chance.ln()).abs() < 1e-9, "{trial}");
    }
    followers().run("influence --data . --hold-out 1d").assert_refused(&["too little to score"]);
}
