//! Strings numbered in order of arrival, in pages that copies share.

use std::ops::Range;
use std::sync::Arc;

const PAGE: usize = 4096;

#[derive(Clone, Default)]
struct TextPage {
    text: String,
    ends: Vec<usize>,
}

/// Adding to a copy copies the last page at most.
#[derive(Clone, Default)]
pub struct Texts {
    pages: Vec<Arc<TextPage>>,
    len: usize,
}

impl Texts {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns the text's number.
    pub fn push(&mut self, text: &str) -> u32 {
        let page = Arc::make_mut(super::entry(&mut self.pages, (self.len / PAGE) as u32));
        page.text.push_str(text);
        page.ends.push(page.text.len());
        if page.ends.len() == PAGE {
            page.text.shrink_to_fit();
        }
        self.len += 1;
        self.len as u32 - 1
    }

    fn locate(&self, number: u32) -> (&str, Range<usize>) {
        let (page, at) = (&self.pages[number as usize / PAGE], number as usize % PAGE);
        (&page.text, at.checked_sub(1).map_or(0, |before| page.ends[before])..page.ends[at])
    }

    pub fn get(&self, number: u32) -> &str {
        let (text, span) = self.locate(number);
        &text[span]
    }

    /// Unlike `get`, this reads none of the text.
    pub fn bytes(&self, number: u32) -> &[u8] {
        let (text, span) = self.locate(number);
        &text.as_bytes()[span]
    }
}
