//! What the tests of reading check-ins share.

#[path = "../../../tests/serializers/registry.rs"]
pub mod serializers;

use super::{DecodeError, Decoded, Decoder, FieldNames, Record, RegistrySettings};
use crate::data::ReadOptions;
use crate::engine::model::Time;

/// When records are sent. It is 20:05 in Berlin, and 1769799900 in epoch seconds.
pub const SENT: &str = "2026-01-30T19:05:00Z";

pub fn now() -> Time {
    "2026-02-01T00:00:00Z".parse().unwrap()
}

pub fn in_berlin() -> ReadOptions {
    ReadOptions::default().time_zone("Europe/Berlin").unwrap()
}

/// `paths` are those of the user, the place, the time and any event id, with spaces between.
pub fn decoder_with(paths: &str, options: ReadOptions, registry: &RegistrySettings) -> Decoder {
    let paths: Vec<_> = paths.split(' ').collect();
    let names = FieldNames::new([paths[0], paths[1], paths[2]], &paths[3..]);
    Decoder::new(&names, registry, options, "5m".parse().unwrap()).unwrap()
}

pub fn decoder(paths: &str) -> Decoder {
    decoder_with(paths, in_berlin(), &RegistrySettings::default())
}

pub fn record(value: impl AsRef<[u8]>) -> Record<Vec<u8>> {
    Record { value: Some(value.as_ref().to_vec()), timestamp: SENT.parse().ok(), ..Record::default() }
}

/// All that a record gives, in words: `1 at 7`, with the time unless it is [`SENT`] and with any event id; or the
/// reason for a skip; or the error.
pub fn outcome(decoder: &Decoder, record: &Record<Vec<u8>>) -> String {
    let mut words = Vec::new();
    let result = decoder.decode(&record.borrowed(), now(), |decoded| {
        words.push(match decoded {
            Decoded::Withdrawn(sale, _) => format!("{} is withdrawn", sale.replace('\u{1f}', "+")),
            Decoded::Visit { check_in, sale, .. } => {
                let time =
                    if check_in.time.to_string() == SENT { String::new() } else { format!(" on {}", check_in.time) };
                let id = sale
                    .or(check_in.event_id)
                    .map(|id| format!(" as {}", id.replace('\u{1f}', "+")))
                    .unwrap_or_default();
                format!("{} at {}{time}{id}", check_in.user, check_in.place)
            }
            Decoded::Skipped(why) => why.name().to_owned(),
        });
    });
    match result {
        Ok(()) => {}
        Err(DecodeError::Rejected(reject)) => words.push(format!("{}: {}", reject.reason.name(), reject.detail)),
        Err(DecodeError::RegistryUnavailable(problem)) => words.push(format!("wait: {problem}")),
    }
    words.join("; ")
}

/// Checks that each value gives just these words, or words that begin so if they end in `...`.
#[track_caller]
pub fn assert_reads(decoder: &Decoder, cases: &[(&str, &str)]) {
    for (value, expected) in cases {
        let found = outcome(decoder, &record(value));
        let fits = expected.strip_suffix("...").map_or(found == *expected, |start| found.starts_with(start));
        assert!(fits, "{value}\n    gave {found}\n    not  {expected}");
    }
}
