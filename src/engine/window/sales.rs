//! Corrections: each sale counts as its latest record says.

use hashbrown::HashMap;
use xxhash_rust::xxh3::xxh3_128;

use super::Window;
use super::events::{Events, Sighting};
use super::intake::{Batch, Intake, KnownNumbers};
use super::log::Visit;
use crate::engine::model::CheckIn;
use crate::engine::network::Network;

/// One record of a sale.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SaleRecord<'a> {
    /// A sale without one can never be corrected.
    pub id: Option<&'a str>,
    /// `None` withdraws the sale. If it has an event id, all the sales with its user, place and time are one visit.
    pub check_in: Option<CheckIn<'a>>,
}

/// What became of some records of sales.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Corrections {
    pub intake: Intake,
    /// The sales that were moved or withdrawn.
    pub corrected: u64,
    /// Those of them whose last record had come from another source, so that only chance put the two in order.
    pub unordered: u64,
}

#[derive(Clone, Copy)]
struct Sale {
    visit: Visit,
    /// Unknown after a restore.
    source: Option<u32>,
}

/// The sales that stand, by the hash of their ids.
#[derive(Default)]
pub struct Sales {
    latest: HashMap<[u8; 16], Sale>,
    /// For each visit that several sales share, how many there are besides the first.
    extra: HashMap<Visit, u32>,
}

/// A visit that sales may share is noted as an event, so that it is one visit under all the ids of its user and place.
fn event_of(visit: Visit) -> u128 {
    visit.time.as_micros() as u128
}

impl Sales {
    pub fn new(sales: impl Iterator<Item = (u128, Visit)>, events: &Events) -> Self {
        let latest: HashMap<_, _> = sales.map(|(id, visit)| (id.to_le_bytes(), Sale { visit, source: None })).collect();
        let mut extra: HashMap<Visit, u32> = HashMap::new();
        for sale in latest.values().filter(|sale| events.time_of(event_of(sale.visit), sale.visit).is_some()) {
            extra.entry(sale.visit).and_modify(|count| *count += 1).or_insert(0);
        }
        extra.retain(|_, count| *count > 0);
        extra.shrink_to_fit();
        Self { latest, extra }
    }

    pub fn iter(&self) -> impl Iterator<Item = (u128, Visit)> {
        self.latest.iter().map(|(id, sale)| (u128::from_le_bytes(*id), sale.visit))
    }

    pub fn retain(&mut self, wanted: impl Fn(Visit) -> bool) {
        self.latest.retain(|_, sale| wanted(sale.visit));
        self.extra.retain(|visit, _| wanted(*visit));
        if self.latest.len() * 4 < self.latest.capacity() {
            self.latest.shrink_to_fit();
            self.extra.shrink_to_fit();
        }
    }

    /// Counts one sale fewer for a visit, unless it is the last.
    fn drop_extra(&mut self, visit: Visit) -> bool {
        match self.extra.get_mut(&visit) {
            None => return false,
            Some(1) => _ = self.extra.remove(&visit),
            Some(count) => *count -= 1,
        }
        true
    }
}

impl Window {
    /// Takes records of sales, in the order in which one `source` has them.
    pub fn correct<'a>(
        &mut self,
        records: impl Iterator<Item = SaleRecord<'a>>,
        source: u32,
        network: &mut Network,
    ) -> Corrections {
        self.follow_aliases(network);
        let (mut outcome, mut batch) = (Corrections::default(), Batch::default());
        for SaleRecord { id, check_in } in records {
            let is_shared = check_in.as_ref().is_some_and(|it| it.event_id.is_some());
            // One that has no id must still keep its share of a visit.
            let own_id = |it: &CheckIn<'_>| format!("\0{}\0{}\0{}", it.user, it.place, it.time.as_micros());
            let id = match (id, &check_in) {
                (Some(id), _) => Some(xxh3_128(id.as_bytes())),
                (None, Some(check_in)) if is_shared => Some(xxh3_128(own_id(check_in).as_bytes())),
                (None, _) => None,
            };
            let new = check_in.and_then(|it| self.numbered(&it, KnownNumbers::default(), &mut outcome.intake, network));
            let old = id.map(u128::to_le_bytes).and_then(|id| match new {
                Some(visit) => self.sales.latest.insert(id, Sale { visit, source: Some(source) }),
                None => self.sales.latest.remove(&id),
            });
            if let Some(old) = old.filter(|old| self.keeps(old.visit.time)) {
                if Some(old.visit) == new {
                    outcome.intake.duplicate += 1;
                    continue;
                }
                outcome.corrected += 1;
                outcome.unordered += u64::from(old.source.is_some_and(|other| other != source));
                self.withdraw_sale(old.visit, &mut batch, network);
            }
            if let Some(visit) = new {
                self.add_sale(visit, is_shared, &mut batch, &mut outcome.intake, network);
            }
        }
        self.insert(&mut batch, network);
        outcome
    }

    fn add_sale(&mut self, visit: Visit, is_shared: bool, batch: &mut Batch, intake: &mut Intake, network: &Network) {
        let (event, horizon) = (is_shared.then(|| event_of(visit)), self.horizon());
        if event.is_some_and(|event| self.events.note(event, visit, horizon) != Sighting::First) {
            *self.sales.extra.entry(visit).or_default() += 1;
            intake.duplicate += 1;
        } else {
            self.count_as_kept(visit, intake, network);
            self.add(visit, event, batch, network);
        }
    }

    fn withdraw_sale(&mut self, visit: Visit, batch: &mut Batch, network: &Network) {
        if !self.sales.drop_extra(visit) {
            let event = Some(event_of(visit)).filter(|&event| self.events.forget(event, visit));
            self.withdraw(visit, event, batch, network);
        }
    }
}
