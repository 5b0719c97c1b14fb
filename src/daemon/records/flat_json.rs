//! Splits the commonest kind of record into its fields: an object of strings and plain numbers, with no escapes.
//!
//! A full parser takes a third of all the time of reading such a record. This gives up on anything else, valid or not.

/// Hands over each field's name and JSON text. After `None`, some may have been handed over.
#[inline]
pub fn each_field<'a>(json: &'a str, mut each: impl FnMut(&'a str, &'a str)) -> Option<()> {
    let bytes = json.as_bytes();
    if memchr::memchr3(b'{', b'[', b'\\', bytes.strip_prefix(b"{")?).is_some() {
        return None;
    }
    let after_separator = |at: usize| at + 1 + usize::from(bytes.get(at + 1) == Some(&b' '));
    let mut separator = 0;
    loop {
        let name = after_separator(separator);
        let colon = string_end(bytes, name).filter(|&end| bytes.get(end) == Some(&b':'))?;
        let value = after_separator(colon);
        separator = string_end(bytes, value).or_else(|| literal_end(bytes, value))?;
        each(&json[name + 1..colon - 1], &json[value..separator]);
        match &bytes[separator..] {
            [b',', ..] => {}
            b"}" => return Some(()),
            _ => return None,
        }
    }
}

#[inline]
fn string_end(bytes: &[u8], start: usize) -> Option<usize> {
    let text = bytes.get(start..)?.strip_prefix(b"\"")?;
    let length = text.iter().position(|&byte| byte == b'"' || byte < b' ')?;
    (text[length] == b'"').then_some(start + length + 2)
}

fn literal_end(bytes: &[u8], start: usize) -> Option<usize> {
    let rest = bytes.get(start..)?;
    let literal = &rest[..rest.iter().position(|byte| matches!(byte, b',' | b'}'))?];
    let is_digits = |part: &[u8]| !part.is_empty() && part.iter().all(u8::is_ascii_digit);
    let mut parts = literal.strip_prefix(b"-").unwrap_or(literal).splitn(2, |&byte| byte == b'.');
    let whole = parts.next()?;
    let is_number = is_digits(whole) && (whole.len() == 1 || whole[0] != b'0') && parts.all(is_digits);
    (is_number || matches!(literal, b"true" | b"false" | b"null")).then_some(start + literal.len())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use serde_json::value::RawValue;

    use super::*;

    fn fields(json: &str) -> Option<BTreeMap<&str, &str>> {
        let mut fields = BTreeMap::new();
        each_field(json, |name, value| _ = fields.insert(name, value)).map(|()| fields)
    }

    #[test]
    fn a_usual_record_is_split() {
        let found = fields(r#"{"user": "zoé, }", "place":-7,"total":0.50,"void":null}"#).unwrap();
        assert_eq!(Vec::from_iter(found.into_values()), ["-7", "0.50", r#""zoé, }""#, "null"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(5_000))]

        #[test]
        fn whatever_it_takes_a_full_parser_reads_alike(
            json in r#"\{("[aé]?": ?("[é,:\t]{0,2}"|-?[01.e]{1,3}|null|nul), ?){0,2}"b":1\}[ }]?"#,
            cut in 0..60_usize,
        ) {
            let json: String = json.chars().enumerate().filter(|&(at, _)| at != cut).map(|(_, it)| it).collect();
            if let Some(found) = fields(&json) {
                let parsed: BTreeMap<&str, &RawValue> = serde_json::from_str(&json).unwrap();
                prop_assert_eq!(found, parsed.into_iter().map(|(name, value)| (name, value.get())).collect());
            }
        }
    }
}
