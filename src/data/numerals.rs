//! Numbers as they are written around the world.

use unicode_normalization::UnicodeNormalization;

/// A sum of money, read with the point and with the comma as its decimal mark, unless `decimal_mark` rules one out. It
/// may have a currency's sign, and be negative by brackets or by a minus at either end.
pub fn amount_readings(cell: &str, decimal_mark: Option<char>) -> [Option<f64>; 2] {
    if let Some(number) = finite(cell).filter(|_| decimal_mark != Some(',')) {
        return [Some(number), None];
    }
    let is_currency = |c: char| matches!(c, '$' | '¢'..='¥' | '\u{20a0}'..='\u{20c0}') || c.is_whitespace();
    let cell = cell.replace(['\u{2212}', '\u{2013}'], "-");
    let text = cell.trim_matches(is_currency);
    let in_brackets = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negative = in_brackets.or_else(|| text.strip_prefix('-')).or_else(|| text.strip_suffix('-'));
    let (sign, digits) = (if negative.is_some() { -1.0 } else { 1.0 }, negative.unwrap_or(text));
    let digits = tidy(digits.trim_matches(is_currency));
    let readings = ['.', ','].map(|mark| with_mark(&digits, mark).map(|number| sign * number));
    match (decimal_mark, readings) {
        (Some('.'), [Some(by_point), _]) => [Some(by_point), None],
        (Some(','), [_, Some(by_comma)]) => [None, Some(by_comma)],
        _ => readings,
    }
}

/// Reads a number whose decimal mark is `mark`, and in which the other mark may separate thousands.
pub fn with_mark(text: &str, mark: char) -> Option<f64> {
    let separator = if mark == '.' { ',' } else { '.' };
    let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
    if let Some((first, rest)) = whole.split_once(separator)
        && (!(1..=3).contains(&first.len()) || first.starts_with('0') || rest.split(separator).any(|g| g.len() != 3))
    {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    finite(&format!("{}{point}{fraction}", whole.replace(separator, "")))
}

/// Plain digits and signs for typographic ones, and no spaces or apostrophes between thousands.
pub fn tidy(cell: &str) -> String {
    let text: String = cell.nfkc().map(|c| if matches!(c, '\u{2212}' | '\u{2013}') { '-' } else { c }).collect();
    let mut groups = text.split([' ', '\'', '\u{2019}']).skip(1);
    let thousands = groups.all(|group| group == "%" || group.bytes().take_while(u8::is_ascii_digit).count() == 3);
    if thousands { text.replace([' ', '\'', '\u{2019}'], "") } else { text }
}

#[inline]
pub fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}
