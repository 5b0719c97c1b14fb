//! How keywords compare.

use unicode_normalization::UnicodeNormalization;

/// The query keyword that matches every place, including those that have no keyword.
pub const ANY_KEYWORD: &str = "*";

/// The form in which keywords are compared: trimmed, case folded and composed. Accents count.
pub fn fold_keyword(keyword: &str) -> String {
    let keyword = keyword.trim();
    if keyword.is_ascii() {
        return keyword.to_ascii_lowercase();
    }
    caseless::default_case_fold_str(&keyword.nfd().collect::<String>()).nfc().collect()
}

#[cfg(test)]
mod tests {
    use super::fold_keyword;

    #[test]
    fn case_spacing_and_composition_are_ignored_but_accents_count() {
        assert_eq!(fold_keyword(" CAFE\u{301}\u{a0}"), "café");
        assert_eq!(fold_keyword("Straße"), fold_keyword("STRASSE"));
        assert_ne!(fold_keyword("cafe"), fold_keyword("café"));
    }
}
