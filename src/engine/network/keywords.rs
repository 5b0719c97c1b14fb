//! Which places exist, and which keywords they have.

use std::collections::BTreeSet;
use std::sync::Arc;

use smallvec::SmallVec;

use super::PlaceIx;
use super::names::{Names, Renumbering};
use crate::engine::model::{ANY_KEYWORD, fold_keyword};
use crate::engine::storage::entry;

/// Keywords are numbered in order of arrival.
pub type KeywordIx = u32;

/// Set in the mask of every known place. Keywords share the other bits.
const KNOWN: u64 = 1 << KEYWORD_BITS;
const KEYWORD_BITS: u32 = 63;

fn mask_of(keywords: &[KeywordIx]) -> u64 {
    keywords.iter().fold(0, |mask, keyword| mask | 1 << (keyword % KEYWORD_BITS))
}

/// The keywords of every known place.
#[derive(Clone, Default)]
pub struct Keywords {
    names: Names,
    place_counts: Vec<usize>,
    /// Short lists are inline, so that the first update after a copy was frozen does not allocate for every place.
    lists: Vec<SmallVec<[KeywordIx; 4]>>,
    /// One word for each place that rules most matches out, and settles all while keywords are few.
    masks: Vec<u64>,
    /// The mask of a place of which nothing has been said.
    unlisted: u64,
}

/// A query's keywords and places. It is good until a place is added or changed.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Wanted {
    /// In ascending order. `None` wants any place.
    pub keywords: Option<Vec<KeywordIx>>,
    /// A place can match only if its own mask shares a bit with this.
    pub mask: u64,
    /// Whether sharing a bit is enough, since no two keywords have the same one.
    mask_settles: bool,
    /// In ascending order. `None` rules no place out.
    places: Option<Arc<[PlaceIx]>>,
}

impl Wanted {
    /// The same keywords, at those of these places alone that are not ruled out already.
    pub fn only_at(&self, mut places: Vec<PlaceIx>) -> Self {
        places.retain(|place| self.places.as_ref().is_none_or(|listed| listed.binary_search(place).is_ok()));
        places.sort_unstable();
        Self { places: Some(places.into()), ..self.clone() }
    }
}

impl Keywords {
    /// Makes every place known, with no keywords, until something else is said of it.
    pub fn take_any_place(&mut self) {
        self.unlisted = KNOWN;
    }

    pub fn takes_any_place(&self) -> bool {
        self.unlisted != 0
    }

    /// Makes a place known with these keywords, or unknown.
    pub fn set(&mut self, place: PlaceIx, keywords: Option<&[String]>) {
        let folded = keywords.into_iter().flatten().map(|keyword| fold_keyword(keyword));
        let mut list: Vec<_> = folded.filter(|word| !word.is_empty()).map(|word| self.names.intern(&word)).collect();
        list.sort_unstable();
        list.dedup();
        self.masks.resize(self.masks.len().max(place.index() + 1), self.unlisted);
        self.masks[place.index()] = if keywords.is_some() { KNOWN | mask_of(&list) } else { 0 };
        for &keyword in list.iter() {
            *entry(&mut self.place_counts, keyword) += 1;
        }
        let old = std::mem::replace(entry(&mut self.lists, place), list.into());
        for keyword in old {
            self.place_counts[keyword as usize] -= 1;
        }
    }

    /// Whether these are a place's keywords, however they are spelled.
    pub fn are(&self, place: PlaceIx, keywords: &[String]) -> bool {
        let given: BTreeSet<_> = keywords.iter().filter(|it| !it.trim().is_empty()).map(|it| self.find(it)).collect();
        given.into_iter().eq(self.of(place).iter().copied().map(Some))
    }

    pub fn is_known(&self, place: PlaceIx) -> bool {
        self.mask(place) != 0
    }

    /// A bit for each of a place's keywords, and the top bit if it is known.
    #[inline]
    pub fn mask(&self, place: PlaceIx) -> u64 {
        self.masks.get(place.index()).copied().unwrap_or(self.unlisted)
    }

    /// A place's keywords, in ascending order.
    pub fn of(&self, place: PlaceIx) -> &[KeywordIx] {
        self.lists.get(place.index()).map_or(&[], SmallVec::as_slice)
    }

    pub fn name(&self, keyword: KeywordIx) -> &str {
        self.names.name(keyword)
    }

    /// The keyword that is spelled like this, if any place has it.
    pub fn find(&self, keyword: &str) -> Option<KeywordIx> {
        self.names.find(&fold_keyword(keyword)).filter(|&keyword| self.place_counts[keyword as usize] > 0)
    }

    /// Each keyword in use, with the number of places that have it.
    pub fn counts(&self) -> impl Iterator<Item = (&str, usize)> {
        self.names.iter().zip(self.place_counts.iter().copied()).filter(|(_, places)| *places > 0)
    }

    pub fn wanted(&self, keywords: &[String]) -> Wanted {
        if keywords.is_empty() || keywords.iter().any(|keyword| keyword.trim() == ANY_KEYWORD) {
            return Wanted { keywords: None, mask: KNOWN, mask_settles: true, places: None };
        }
        let mut list: Vec<_> = keywords.iter().filter_map(|keyword| self.find(keyword)).collect();
        list.sort_unstable();
        list.dedup();
        Wanted {
            mask: mask_of(&list),
            mask_settles: self.names.len() <= KEYWORD_BITS as usize,
            keywords: Some(list),
            places: None,
        }
    }

    /// Whether a place is known, has a wanted keyword, and is among any wanted places.
    #[inline]
    pub fn matches(&self, place: PlaceIx, wanted: &Wanted) -> bool {
        let listed = |keyword| wanted.keywords.as_ref().is_some_and(|list| list.binary_search(keyword).is_ok());
        self.mask(place) & wanted.mask != 0
            && (wanted.mask_settles || self.of(place).iter().any(listed))
            && wanted.places.as_ref().is_none_or(|places| places.binary_search(&place).is_ok())
    }

    /// The sum of the counts at places that match.
    #[inline]
    pub fn total(&self, counts: impl Iterator<Item = (PlaceIx, u32)>, wanted: &Wanted) -> u64 {
        if wanted.mask_settles && wanted.places.is_none() {
            // Multiplying by 0 or 1 spares a branch that could not be predicted.
            counts.map(|(place, count)| u64::from(count) * u64::from(self.mask(place) & wanted.mask != 0)).sum()
        } else {
            counts.filter(|&(place, _)| self.matches(place, wanted)).map(|(_, count)| u64::from(count)).sum()
        }
    }

    pub fn renumber(&mut self, places: &Renumbering<PlaceIx>) {
        places.shrink(&mut self.lists);
        places.shrink(&mut self.masks);
    }
}
