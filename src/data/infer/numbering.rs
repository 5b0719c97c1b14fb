//! Small numbers for ids.

use foldhash::HashMap;

/// Numbers ids in the order in which they are met.
#[derive(Default)]
pub struct Numbering(HashMap<Box<str>, u32>);

impl Numbering {
    pub fn number(&mut self, id: &str) -> u32 {
        let next = self.0.len() as u32;
        self.find(id).unwrap_or_else(|| *self.0.entry(id.into()).or_insert(next))
    }

    pub fn find(&self, id: &str) -> Option<u32> {
        self.0.get(id).copied()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, u32)> {
        self.0.iter().map(|(id, number)| (&**id, *number))
    }

    /// The ids, by their numbers.
    pub fn into_ids(self) -> Vec<Box<str>> {
        let mut ids: Vec<_> = self.0.into_iter().collect();
        ids.sort_unstable_by_key(|(_, number)| *number);
        ids.into_iter().map(|(id, _)| id).collect()
    }

    /// The ids in byte order, and for each number its id's position among them.
    pub fn into_sorted(self) -> (Vec<Box<str>>, Vec<u32>) {
        let mut ids: Vec<_> = self.0.into_iter().collect();
        ids.sort_unstable();
        let mut ranks = vec![0; ids.len()];
        for (rank, (_, number)) in ids.iter().enumerate() {
            ranks[*number as usize] = rank as u32;
        }
        (ids.into_iter().map(|(id, _)| id).collect(), ranks)
    }
}
