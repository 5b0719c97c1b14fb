//! Following the names that the network topic gives, for `watch`.

use super::client::Clients;
use super::error::BrokerError;
use super::fetcher::Fetcher;
use super::metadata::{Ends, MetadataClient};
use super::subscriber::take_or_wait;
use crate::daemon::records::{Record, decode_update};
use crate::engine::model::NetworkUpdate;
use crate::engine::network::Network;

pub(crate) struct NameFollower {
    fetcher: Fetcher,
}

impl NameFollower {
    /// Applies the topic's updates to `names`, up to where it ends now.
    pub fn catch_up(clients: &Clients, names: &mut Network) -> Result<Self, BrokerError> {
        let topic = clients.topics().network.as_str();
        let range = MetadataClient::new(clients, Ends::Stable)?.metadata(&[topic])?.range(topic, 0);
        let mut fetcher = Fetcher::new(clients, 1, "earliest")?;
        fetcher.start(topic, 0, range.low)?;
        while fetcher.parts()[0].next < range.high {
            take_or_wait(&mut fetcher, |record| apply(&record, names))?;
        }
        Ok(Self { fetcher })
    }

    /// Applies those that have come since, without waiting.
    pub fn update(&mut self, names: &mut Network) -> Result<(), BrokerError> {
        loop {
            match self.fetcher.take(0, |record| apply(&record, names)) {
                Ok(0) => break,
                Ok(_) => {}
                Err(code) => self.fetcher.classify(0, code)?,
            }
        }
        self.fetcher.wait(std::time::Duration::ZERO);
        Ok(())
    }
}

fn apply(record: &Record<&[u8]>, names: &mut Network) {
    // Most records are friendships, which name nobody.
    if record.key.is_some_and(|key| key.starts_with(b"friendship:")) {
        return;
    }
    match decode_update(record.key, record.value) {
        // The daemon makes a dead letter of what is not valid.
        Ok(NetworkUpdate::SetFriendship(_) | NetworkUpdate::RemoveFriendship(..)) | Err(_) => {}
        Ok(update) => drop(names.apply(update)),
    }
}
