//! Several values in one cell.

/// The items of a list as JSON, Python or PostgreSQL prints one: `["a","b"]`, `['a', 'b']` or `{a,b}`.
pub fn bracketed_list(cell: &str) -> Option<Vec<String>> {
    let within = |open, close| cell.strip_prefix(open)?.strip_suffix(close);
    let mut rest: &str = within('[', ']').or_else(|| within('{', '}'))?.trim();
    if let Ok(items) = serde_json::from_str(cell) {
        return Some(items);
    }
    let mut items = Vec::new();
    while let Some(first) = rest.chars().next() {
        let (item, after) = match first {
            '"' | '\'' => rest[1..].split_once(first)?,
            _ => rest.split_once(',').unwrap_or((rest, "")),
        };
        items.push(item.trim().to_owned());
        rest = after.trim_start_matches([',', ' ']);
    }
    Some(items)
}
