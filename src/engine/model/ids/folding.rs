//! The setting `fold_ids`: which spellings of a user's id are one id.

use std::borrow::Cow;

/// A North American telephone number has ten digits after its country code, which is 1.
const NORTH_AMERICAN_DIGITS: usize = 10;

/// How users' ids are compared. The folded spelling is the one that is published.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum IdFolding {
    #[default]
    Exact,
    Case,
    Digits,
}

impl IdFolding {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Case => "case",
            Self::Digits => "digits",
        }
    }

    /// Folding a folded id leaves it as it is.
    #[inline]
    pub fn fold(self, id: &str) -> Cow<'_, str> {
        match self {
            Self::Exact => id.into(),
            Self::Case => lower_case(id),
            Self::Digits => digits(id),
        }
    }
}

fn lower_case(id: &str) -> Cow<'_, str> {
    if id.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return id.into();
    }
    id.chars().flat_map(char::to_lowercase).collect::<String>().into()
}

/// An id with no digit stays as it is, or all such ids would be one.
fn digits(id: &str) -> Cow<'_, str> {
    let mut digits: String = id.chars().filter(char::is_ascii_digit).collect();
    if digits.len() == NORTH_AMERICAN_DIGITS + 1 && digits.starts_with('1') {
        digits.remove(0);
    }
    if digits.is_empty() || digits == id { id.into() } else { digits.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_id_fold_alike_and_stay_folded() {
        for (folding, spellings, folded) in [
            (IdFolding::Case, ["Zoé@x.org", "ZOÉ@X.ORG"], "zoé@x.org"),
            (IdFolding::Digits, ["+15550100001", "(555) 010-0001"], "5550100001"),
            (IdFolding::Digits, ["+44 20 7946 0001", "442079460001"], "442079460001"),
            (IdFolding::Digits, ["guest", "guest"], "guest"),
        ] {
            assert_eq!(spellings.map(|id| folding.fold(id)), [folded; 2]);
            assert_eq!(folding.fold(folded), folded);
        }
    }
}
