//! The conditions of the setting `keep`.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use super::numerals::amount_readings;
use crate::engine::model::{FieldError, quoted};

/// Each comparison's spelling, and the orders of a field to the bound that pass it. The longer spellings come first.
const COMPARISONS: [(&str, &[Ordering]); 4] = [
    (">=", &[Ordering::Greater, Ordering::Equal]),
    ("<=", &[Ordering::Less, Ordering::Equal]),
    (">", &[Ordering::Greater]),
    ("<", &[Ordering::Less]),
];

/// One entry of `keep`: `PATH=VALUE` or `PATH!=VALUE`, where `a|b` is either value, or a comparison such as `PATH>0`.
#[derive(Debug, Clone, PartialEq)]
pub struct Condition {
    /// A record's field, or a file's heading.
    pub path: String,
    test: Test,
}

#[derive(Debug, Clone, PartialEq)]
enum Test {
    OneOf { values: Vec<String>, negated: bool },
    Compare { sign: &'static str, passing: &'static [Ordering], bound: f64 },
}

impl Condition {
    /// Texts among which one that passes is likely to be.
    pub fn examples(&self) -> Vec<String> {
        match &self.test {
            Test::OneOf { values, .. } => values.clone(),
            Test::Compare { bound, .. } => {
                [0.0, 1.0, -1.0, 0.001, -0.001].map(|step| (bound + step).to_string()).into()
            }
        }
    }

    /// The value that this text differs from only in case, width or punctuation, if there is one.
    pub fn near_miss(&self, text: &str) -> Option<&str> {
        fn letters(text: &str) -> impl Iterator<Item = char> {
            text.nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
        }
        let Test::OneOf { values, .. } = &self.test else { return None };
        if values.iter().any(|value| is_same_value(value, text)) {
            return None;
        }
        let is_near = |value: &&String| value.contains(char::is_alphabetic) && letters(value).eq(letters(text));
        values.iter().find(is_near).map(String::as_str)
    }

    /// Whether a field with this text passes. Give a missing or null field as the empty text, which passes no comparison.
    #[inline]
    pub fn holds(&self, text: &str, decimal_mark: Option<char>) -> Result<bool, FieldError> {
        let (passing, bound) = match &self.test {
            Test::OneOf { values, negated } => {
                return Ok(values.iter().any(|value| is_same_value(value, text)) != *negated);
            }
            Test::Compare { .. } if text.is_empty() => return Ok(false),
            Test::Compare { passing, bound, .. } => (passing, bound),
        };
        let passes = |number: f64| number.partial_cmp(bound).is_some_and(|order| passing.contains(&order));
        let problem = match amount_readings(text, decimal_mark).map(|reading| reading.map(passes)) {
            [None, None] => "is not a number; give a plain one, such as -3.50",
            [Some(by_point), Some(by_comma)] if by_point != by_comma => {
                "can be read in two ways; set decimal_mark to point or comma"
            }
            [by_point, by_comma] => return Ok(by_point.or(by_comma) == Some(true)),
        };
        Err(FieldError::new(&self.path, format!("{} is compared in `keep`, and {problem}", quoted(text))))
    }

    pub fn compares_numbers(&self) -> bool {
        matches!(self.test, Test::Compare { .. })
    }

    /// Whether some text is a comparison, and so a whole condition though it has no `=`.
    pub fn is_comparison(text: &str) -> bool {
        Self::comparison(text).is_some()
    }

    fn comparison(text: &str) -> Option<Self> {
        let (path, rest) = text.split_at(text.find(['<', '>'])?);
        let (sign, passing) = COMPARISONS.into_iter().find(|(sign, _)| rest.starts_with(sign))?;
        let bound = rest[sign.len()..].trim().parse().ok().filter(|bound: &f64| bound.is_finite())?;
        let is_path = !path.trim().is_empty() && !path.contains('=');
        is_path.then(|| Self { path: path.trim().to_owned(), test: Test::Compare { sign, passing, bound } })
    }
}

/// A column with one missing value turns its whole numbers into `7.0`, and each program spells truth its own way.
fn is_same_value(wanted: &str, text: &str) -> bool {
    let is_truth = wanted.eq_ignore_ascii_case("true") || wanted.eq_ignore_ascii_case("false");
    wanted == text || text.strip_suffix(".0") == Some(wanted) || is_truth && wanted.eq_ignore_ascii_case(text)
}

impl FromStr for Condition {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        if let Some(comparison) = Self::comparison(text) {
            return Ok(comparison);
        }
        let malformed = || {
            let fix = "write it like status=paid, status=paid|served, status!=refunded or total>0";
            FieldError::new("keep", format!("{} is not a condition; {fix}", quoted(text)))
        };
        let (left, values) = text.split_once('=').ok_or_else(malformed)?;
        let path = left.strip_suffix('!').unwrap_or(left).trim();
        if path.is_empty() || values.starts_with('=') || left.ends_with(['<', '>']) {
            return Err(malformed());
        }
        let values = values.split('|').map(|value| value.trim().to_owned()).collect();
        Ok(Self { path: path.to_owned(), test: Test::OneOf { values, negated: left.ends_with('!') } })
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.test {
            Test::OneOf { values, negated } => {
                write!(f, "{}{}{}", self.path, if *negated { "!=" } else { "=" }, values.join("|"))
            }
            Test::Compare { sign, bound, .. } => write!(f, "{}{sign}{bound}", self.path),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds(condition: &str, text: &str) -> bool {
        condition.parse::<Condition>().unwrap().holds(text, None).unwrap()
    }

    #[test]
    fn a_condition_takes_either_value_and_may_be_negated() {
        assert!(holds("event = Order Completed|Paid", "Order Completed") && holds("event=a|Paid", "Paid"));
        assert!(!holds("event=Paid", "paid") && !holds("event=Paid", ""));
        assert!(holds("type!=refund|void", "") && !holds("type!=refund|void", "void") && !holds("card!=", ""));
        assert!(holds("till=7", "7.0") && holds("paid=true", "TRUE") && holds("age=>65", ">65"));
        for malformed in ["paid", "=paid", "!=paid", "status==paid", "total>=much", "total>", ">0"] {
            assert_eq!(malformed.parse::<Condition>().unwrap_err().field, "keep");
        }
    }

    #[test]
    fn a_comparison_reads_amounts_as_tills_and_spreadsheets_write_them() {
        for sale in ["3.5", "3,50", "$3.50", "3,50 €", "1,234.50", "1.234,50", "1 234,50", "1,234", "+2", "1e2"] {
            assert!(holds("total>0", sale) && !holds("total <= 0", sale), "{sale}");
        }
        for refund in ["-3.5", "−3,50", "(3.50)", "($3.50)", "-$3.50", "$-3.50", "3.50-", "-1,234.50"] {
            assert!(holds("total<0", refund) && !holds("total>=0", refund), "{refund}");
        }
        assert!(holds("total>=0", "0.00") && !holds("total>0", "0") && !holds("total>=0", "") && !holds("total<0", ""));
    }

    #[test]
    fn a_comparison_never_guesses() {
        let over_ten: Condition = "total>10".parse().unwrap();
        assert!(over_ten.holds("1,234", None).unwrap_err().problem.contains("decimal_mark"));
        assert_eq!(['.', ','].map(|mark| over_ten.holds("1,234", Some(mark))), [Ok(true), Ok(false)]);
        for text in ["free", "AV4=", "NaN"] {
            assert!(over_ten.holds(text, None).unwrap_err().problem.contains("not a number"), "{text}");
        }
    }
}
