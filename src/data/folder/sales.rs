//! A file's rows under `corrections`, where the last row of each sale stands.

use foldhash::HashMap;

use crate::engine::model::CheckIn;

#[derive(Default)]
pub struct LastRows {
    /// In file order. A row that a later one has replaced leaves a gap.
    rows: Vec<Option<CheckIn<'static>>>,
    /// The position of each sale's last row. A sale that is withdrawn has none.
    positions: HashMap<Box<str>, Option<usize>>,
    /// How many rows have been replaced or withdrawn.
    pub corrected: usize,
}

impl LastRows {
    pub fn add(&mut self, sale: Option<&str>, check_in: CheckIn<'_>) {
        if let Some(sale) = sale {
            self.replace(sale, Some(self.rows.len()));
        }
        self.rows.push(Some(check_in.into_owned()));
    }

    pub fn withdraw(&mut self, sale: &str) {
        self.replace(sale, None);
    }

    fn replace(&mut self, sale: &str, position: Option<usize>) {
        if let Some(earlier) = self.positions.insert(sale.into(), position).flatten() {
            self.rows[earlier] = None;
            self.corrected += 1;
        }
    }

    /// The rows that stand, and in byte order the sales that are withdrawn.
    pub fn finish(self) -> (impl Iterator<Item = CheckIn<'static>>, Vec<String>) {
        let withdrawn = self.positions.into_iter().filter(|(_, position)| position.is_none());
        let mut withdrawn: Vec<String> = withdrawn.map(|(sale, _)| sale.into()).collect();
        withdrawn.sort_unstable();
        (self.rows.into_iter().flatten(), withdrawn)
    }
}
