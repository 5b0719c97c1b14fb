use serde_json::{Value, json};

use super::*;
use crate::daemon::records::testing::*;
use crate::{NetworkBuilder, Place, Position, ReadOptions, Span};

/// Users 1 to 30 have a friend each, and places 7 and `quay` are known.
fn network() -> Network {
    let mut network = NetworkBuilder::new();
    for user in 1..30 {
        network.friendship(&user.to_string(), &(user + 1).to_string()).unwrap();
    }
    for id in ["7", "quay"] {
        network.place(Place::new(id, Position { lat: 40.7, lon: -74.0 }, ["burger"])).unwrap();
    }
    network.build()
}

fn sample_of(decoder: Decoder, records: impl Iterator<Item = Record<Vec<u8>>>) -> Sample {
    let mut sample = Sample::new(Arc::new(decoder), 100);
    for record in records {
        sample.add(&record.borrowed(), now()).unwrap();
    }
    sample
}

/// Sixty records, numbered from 0. Each has a user of its own and place 7, unless `fields` replaces or nulls them.
fn sample(decoder: Decoder, fields: impl Fn(i64) -> Value) -> Sample {
    let value = |n: i64| {
        let mut value = json!({"user": n % 30 + 1, "place": 7, "time": 1_769_700_000 + n});
        value.as_object_mut().unwrap().extend(fields(n).as_object().unwrap().clone());
        value.as_object_mut().unwrap().retain(|_, field| !field.is_null());
        record(value.to_string())
    };
    sample_of(decoder, (0..60).map(value))
}

fn plain() -> Decoder {
    decoder("user place time")
}

fn under(options: ReadOptions) -> Decoder {
    decoder_with("user place time", options, &Default::default())
}

/// Checks that this is the only warning, and that it has these words.
#[track_caller]
fn assert_warns(sample: &Sample, kind: WarningKind, words: &[&str]) {
    let warnings = sample.warnings(Some(&network()));
    let fits = |it: &Warning| it.kind == kind && words.iter().all(|words| it.message.contains(words));
    assert!(matches!(&warnings[..], [only] if fits(only)), "{warnings:#?}");
}

#[test]
fn a_healthy_topic_draws_no_warning() {
    let fields: [fn(i64) -> Value; 4] = [
        |_| json!({}),
        |n| json!({"time": null, "order": 1_769_700_000 + n, "place": if n < 30 { "7" } else { "quay" }}),
        |n| if n % 3 == 0 { json!({"user": ""}) } else { json!({"type": "sale"}) },
        |n| if n % 3 == 0 { json!({"user": format!("stranger{n}"), "place": 7 + n / 57}) } else { json!({}) },
    ];
    for fields in fields {
        assert_eq!(sample(plain(), fields).warnings(Some(&network())), []);
    }
}

#[test]
fn a_missing_field_names_the_likely_one() {
    let renamed = sample(plain(), |n| json!({"time": null, "timestamp": 1_769_700_000 + n}));
    assert_warns(&renamed, WarningKind::MissingField, &["100%", r#"fields.time = "timestamp""#]);
    let nested = sample(plain(), |n| json!({"user": null, "data": {"card.no": n % 30 + 1}}));
    assert_warns(&nested, WarningKind::MissingField, &[r#"fields.user = "/data/card.no""#]);
    let no_id = sample(decoder("user place time event_id"), |n| json!({"messageId": n}));
    assert_warns(&no_id, WarningKind::MissingField, &[r#"fields.event_id = "messageId""#]);
    let typo = sample(under(in_berlin().keep("staus!=void").unwrap()), |_| json!({"status": "void"}));
    assert_warns(&typo, WarningKind::MissingField, &["`keep`", r#""status""#]);

    let headers = vec![("ce_time".into(), "2025-01-30T10:00:00Z".into())];
    let binary = Record { headers, ..record(r#"{"user":1,"place":7}"#) };
    assert_warns(&sample_of(plain(), [binary].into_iter()), WarningKind::MissingField, &["header:ce_time"]);
    let keyed = Record { key: Some("1".into()), ..record(r#"{"place":7}"#) };
    assert_warns(&sample_of(plain(), [keyed].into_iter()), WarningKind::MissingField, &[r#"fields.user = "key:""#]);
}

#[test]
fn unknown_ids_come_with_an_example_and_a_cause() {
    let places = |place: &'static str| sample(plain(), move |_| json!({"place": place}));
    assert_warns(&places("Bw=="), WarningKind::UnknownPlaces, &["\"Bw==\"", "decimal 7", "decimal.format"]);
    assert_warns(&places("QUAY"), WarningKind::UnknownPlaces, &["\"QUAY\"", "the data has \"quay\""]);
    let padded = sample(plain(), |n| json!({"user": format!("{:03}", n % 30 + 1)}));
    assert_warns(&padded, WarningKind::UnknownUsers, &["\"001\"", "the data has \"1\""]);
    let till = sample(plain(), |_| json!({"place": "till-2", "site": "quay"}));
    assert_warns(&till, WarningKind::UnknownPlaces, &[r#"fields.place = "site""#]);
}

#[test]
fn a_twentieth_at_unknown_places_names_the_commonest() {
    let renumbered = sample(plain(), |n| json!({"place": if n < 3 { 107 } else if n == 3 { 9 } else { 7 }}));
    assert_warns(&renumbered, WarningKind::UnknownPlaces, &["6%", r#""107", "9""#, "alias"]);
}

#[test]
fn corrections_that_are_passed_over_and_records_sent_twice_name_their_setting() {
    let event = |n: i64| match n {
        50.. => json!({"op": "d", "before": {"id": n - 50}}),
        _ => json!({"op": "c", "after": {"id": n, "u": n % 30 + 1, "p": 7, "t": 1_769_700_000_000 + n * 1_000}}),
    };
    let events = || (0..60).map(|n| record(event(n).to_string()));
    let with = |options| decoder_with("after.u after.p after.t after.id", options, &Default::default());
    let ignored = sample_of(with(ReadOptions::default()), events());
    assert_warns(&ignored, WarningKind::IgnoredCorrections, &["10 of 60", "corrections = true"]);
    assert_eq!(sample_of(with(ReadOptions::default().corrections(true)), events()).warnings(None), []);

    let twice = sample(plain(), |n| json!({"time": 1_769_700_000 + n % 30, "event_id": n % 30}));
    assert_warns(&twice, WarningKind::RepeatedVisits, &[r#"fields.event_id = "event_id""#]);
}

#[test]
fn dates_and_zones_name_their_setting() {
    for (first, format) in [(20_111, "days"), (20_251_001, "yyyymmdd")] {
        let dated = sample(plain(), |n| json!({"time": first + n / 30}));
        assert_warns(&dated, WarningKind::WrongTimes, &["1970", "date_format", format]);
    }
    let five_hours_early = (0..30).map(|n| {
        let sent = SENT.parse::<Time>().unwrap().plus(Span::from_millis(1 + n * 7_000).unwrap());
        let value = json!({"user": n + 1, "place": 7, "time": sent.minus("5h".parse().unwrap())});
        Record { timestamp: Some(sent), ..record(value.to_string()) }
    });
    assert_warns(&sample_of(plain(), five_hours_early), WarningKind::WrongTimes, &["5 h", "time_zone"]);
}

#[test]
fn records_that_should_not_each_be_a_visit_name_their_setting() {
    let items = |n: i64| json!({"user": n / 3 + 1, "time": 1_769_700_000 + n / 3});
    assert_warns(&sample(plain(), items), WarningKind::RepeatedVisits, &["66%", "one_visit_per"]);
    assert_eq!(sample(under(in_berlin().one_visit_per("1h".parse().unwrap())), items).warnings(None), []);

    let events = |n: i64| json!({"event": if n % 2 == 0 { "Order Completed" } else { "Store Viewed" }});
    assert_warns(&sample(plain(), events), WarningKind::MixedEvents, &["Store Viewed", "keep"]);
    assert_eq!(sample(under(in_berlin().keep("event=Order Completed").unwrap()), events).warnings(None), []);
    assert_warns(&sample(under(in_berlin().keep("event=paid").unwrap()), events), WarningKind::NoVisits, &["`keep`"]);

    let walk_ins = sample(plain(), |n| if n % 3 == 0 { json!({"user": 0}) } else { json!({}) });
    assert_warns(&walk_ins, WarningKind::DominantUser, &["\"0\"", "`guests`"]);
}

#[test]
fn visits_that_are_dropped_or_never_read_name_their_setting() {
    let daily = sample(decoder("user place time n"), |n| json!({"n": 1, "time": 1_769_000_000 + n / 30 * 86_400}));
    assert_warns(&daily, WarningKind::ReusedIds, &["50%", "fields.event_id"]);
    let canal = sample(decoder("data.0.u place time"), |n| json!({"data": [{"u": n % 30 + 1}, {"u": 2}]}));
    assert_warns(&canal, WarningKind::UnreadItems, &["\"data.u\""]);
    let avro = sample_of(plain(), [record(serializers::written("avro").value)].into_iter());
    assert_warns(&avro, WarningKind::Unreadable, &["Avro", "schema_registry"]);
}

#[test]
fn the_summary_counts_each_check_in_once_by_its_fate() {
    let decoder = decoder_with("user place time id", in_berlin().keep("kind!=void").unwrap(), &Default::default());
    let values = [
        r#"[{"user":1,"place":7,"time":1769799900,"id":1},{"user":1,"place":7,"time":1769799900,"id":1}]"#,
        r#"{"user":"nobody","place":9,"id":1}"#,
        r#"{"user":null}"#,
        r#"{"kind":"void"}"#,
        r#"{"user":1}"#,
    ];
    let summary = sample_of(decoder, values.into_iter().map(record)).summary(Some(&network()));
    let mut summary = serde_json::to_value(summary).unwrap();
    assert_eq!(summary["examples"].take()[2], json!({"user": "nobody", "place": "9", "time": SENT, "event_id": "1"}));
    let expected = json!({
        "records": 5, "check_ins": 6, "guests": 1, "filtered": 1, "not_visits": 0, "unreadable": 1, "duplicates": 1,
        "missing_a_field": 2, "unknown_users": 1, "unknown_places": 1, "examples": null,
    });
    assert_eq!(summary, expected);
}
