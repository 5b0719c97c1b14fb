use super::*;

const SENT: &str = "2026-01-30T19:05:00Z";

fn names(paths: [&str; 3]) -> FieldNames {
    FieldNames::new(paths, &["id"])
}

fn decoder_of(names: &FieldNames, options: ReadOptions) -> Decoder {
    Decoder::new(names, &Default::default(), options, "5m".parse().unwrap()).unwrap()
}

fn in_new_york() -> ReadOptions {
    ReadOptions::default().time_zone("-05:00").unwrap()
}

fn decoder(paths: [&str; 3]) -> Decoder {
    decoder_of(&names(paths), in_new_york())
}

fn record(value: &[u8]) -> Record<&[u8]> {
    Record { value: Some(value), timestamp: SENT.parse().ok(), ..Record::default() }
}

fn now() -> Time {
    "2026-02-01T00:00:00Z".parse().unwrap()
}

/// The record's one check-in, or `None` if it is not a visit.
fn read_at(decoder: &Decoder, record: &Record<&[u8]>, now: Time) -> Result<Option<CheckIn<'static>>, Reject> {
    let mut all = Vec::new();
    let outcome = decoder.decode(record, now, |decoded| {
        all.push(match decoded {
            Decoded::Visit { check_in: it, .. } => {
                let event_id = it.event_id.map(|id| id.into_owned().into());
                Some(CheckIn { event_id, ..CheckIn::new(it.user.into_owned(), it.place.into_owned(), it.time) })
            }
            Decoded::Skipped(_) | Decoded::Withdrawn(..) => None,
        });
    });
    match outcome {
        Ok(()) => assert_eq!(all.len(), 1),
        Err(DecodeError::Rejected(reject)) => return Err(reject),
        Err(other) => panic!("{other:?}"),
    }
    Ok(all.remove(0))
}

fn read(decoder: &Decoder, value: &[u8]) -> Result<Option<CheckIn<'static>>, Reject> {
    read_at(decoder, &record(value), now())
}

fn plain(value: &[u8]) -> Result<Option<CheckIn<'static>>, Reject> {
    read(&decoder(["user", "place", "time"]), value)
}

fn visit() -> Result<Option<CheckIn<'static>>, Reject> {
    Ok(Some(CheckIn::new("42", "p7", SENT.parse().unwrap())))
}

#[test]
fn every_spelling_of_a_check_in_reads_the_same() {
    let spellings: [&[u8]; 9] = [
        br#"{"user":"42","place":"p7","time":"2026-01-30T19:05:00Z"}"#,
        br#" { "extra": {"user": [1]}, "place" : "p\u0037", "us\u0065r" : 42 , "time": 1769799900 } "#,
        br#"{"user":42,"place":"p7","time":1769799900000}"#,
        br#"{"user":42,"place":"p7","time":"1769799900"}"#,
        br#"{"user":42,"place":"p7","time":"2026-01-30 14:05:00.000"}"#,
        br#"{"user":42,"place":"p7","time":"Fri Jan 30 19:05:00 +0000 2026"}"#,
        br#"{"user":42,"place":"p7","time":null}"#,
        b"\0\0\0\0\x07{\"user\":42,\"place\":\"p7\"}",
        b"\xef\xbb\xbf{\"user\":42,\"place\":\"p7\"}",
    ];
    for value in spellings {
        assert_eq!(plain(value), visit(), "{}", value.escape_ascii());
    }
}

#[test]
fn plain_ids_are_borrowed_from_the_record() {
    let mut are_borrowed = false;
    let outcome =
        decoder(["user", "place", "time"]).decode(&record(br#"{"user":42,"place":"p7","id":"e1"}"#), now(), |it| {
            let Decoded::Visit { check_in, .. } = it else { return };
            let ids = [check_in.user, check_in.place, check_in.event_id.unwrap()];
            are_borrowed = matches!(ids, [Cow::Borrowed("42"), Cow::Borrowed("p7"), Cow::Borrowed("e1")]);
        });
    assert!(outcome.is_ok() && are_borrowed);
}

#[test]
fn a_bad_record_is_refused_with_its_reason() {
    let long_id = format!(r#"{{"user":"{}","place":"p"}}"#, "x".repeat(513));
    let deep = format!(r#"{{"user":1,"place":2,"x":{}{}}}"#, "[".repeat(64), "]".repeat(64));
    let huge = vec![b' '; (1 << 20) + 1];
    let cases: [(&[u8], Reason, &str); 16] = [
        (b"", Reason::Empty, "empty"),
        (b"\xff\xfe", Reason::Malformed, "UTF-8"),
        (b"\0\0\0", Reason::Malformed, "prefix"),
        (br#"{"user":1,"place":2"#, Reason::Malformed, "JSON"),
        (br#"{"user":1,"place":2} x"#, Reason::Malformed, "JSON"),
        (b"[1, 2]", Reason::Invalid, "`user`: missing"),
        (br#"{"user":1}"#, Reason::Invalid, "fields.place"),
        (br#"{"user":1.5,"place":2}"#, Reason::Invalid, "`user`"),
        (br#"{"user":"\ud800","place":2}"#, Reason::Invalid, "`user`"),
        (br#"{"user":1,"place":""}"#, Reason::Invalid, "`place`"),
        (br#"{"user":1,"place":2,"time":true}"#, Reason::Invalid, "`time`"),
        (br#"{"user":1,"place":2,"time":"03/04/2025 10:00"}"#, Reason::Invalid, "date-format"),
        (br#"{"user":1,"place":2,"time":"2026-01-30T19:10:01Z"}"#, Reason::Future, "record's timestamp"),
        (long_id.as_bytes(), Reason::Invalid, "at most 512"),
        (deep.as_bytes(), Reason::TooLarge, "nested"),
        (&huge, Reason::TooLarge, "bytes long"),
    ];
    for (value, reason, words) in cases {
        let reject = plain(value).unwrap_err();
        assert!(reject.reason == reason && reject.detail.contains(words), "{words}: {reject:?}");
    }
}

#[test]
fn brackets_in_a_string_are_not_nesting() {
    assert_eq!(plain(format!(r#"{{"user":42,"place":"p7","x":"\"{}"}}"#, "[".repeat(200)).as_bytes()), visit());
}

#[test]
fn a_record_stamped_in_the_future_is_held_to_the_wall_clock() {
    let (stamp, now) = ("2031-01-01T00:00:00Z".parse().ok(), SENT.parse().unwrap());
    let reject = read_at(
        &decoder(["user", "place", "time"]),
        &Record { timestamp: stamp, ..record(br#"{"user":1,"place":2}"#) },
        now,
    )
    .unwrap_err();
    assert!(reject.reason == Reason::Future && reject.detail.contains("wall clock"), "{reject:?}");
}

#[test]
fn nested_fields_list_items_and_dotted_names_can_be_mapped() {
    let event = br#"{"specversion":"1.0","time":"2026-01-30T19:05:00Z","data":{"a.b":42,"shops":["p1","p7"]}}"#;
    assert_eq!(read(&decoder(["/data/a.b", "data.shops.1", "time"]), event), visit());
}

#[test]
fn only_debezium_inserts_and_snapshot_reads_are_visits() {
    let decoder = decoder(["payload.after.u", "payload.after.p", "payload.after.t"]);
    // A column with no zone, at five past two in New York.
    for time in ["1769781900000", "1769781900000000", "1769781900000000000"] {
        for (op, expected) in [("c", visit()), ("r", visit()), ("u", Ok(None))] {
            let event = format!(r#"{{"payload":{{"after":{{"u":42,"p":"p7","t":{time}}},"op":"{op}"}}}}"#);
            assert_eq!(read(&decoder, event.as_bytes()), expected, "{event}");
        }
    }
    assert_eq!(read(&decoder, br#"{"payload":{"before":{"u":42},"after":null,"op":"d"}}"#), Ok(None));
    assert_eq!(read_at(&decoder, &Record::default(), Time::EPOCH), Ok(None));
    assert_eq!(plain(br#"{"user":42,"place":"p7","__op":"u"}"#), Ok(None));
    assert_eq!(plain(br#"{"user":42,"place":"p7","__deleted":"true"}"#), Ok(None));
    assert_eq!(plain(br#"{"user":42,"place":"p7","__deleted":"false","op":"u"}"#), visit());
}

#[test]
fn what_is_written_under_a_mapping_reads_back() {
    let paths = ["data.who.id", "data.shops.0", "time"];
    let check_in = CheckIn { event_id: Some("e\"1".into()), ..visit().unwrap().unwrap() };
    let written = Encoder::new(&names(paths), &Default::default()).unwrap().encode(&check_in);
    assert_eq!(read_at(&decoder(paths), &written.borrowed(), now()), Ok(Some(check_in)));
}

#[test]
fn a_path_that_cannot_work_names_its_setting() {
    for paths in [["a", "a.b", "t"], ["a.b", "a", "t"], ["a", "b..c", "t"]] {
        let error =
            Decoder::new(&names(paths), &Default::default(), ReadOptions::default(), Span::THIRTY_DAYS).err().unwrap();
        assert_eq!(error.field, "fields.place");
    }
}
