//! Following the names that the network topic gives, for `watch`.

use std::time::Duration;

use super::fetcher::Fetcher;
use crate::daemon::kafka::client::Clients;
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::kafka::metadata::{Ends, MetadataClient};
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
        fetcher.read_to(&[range.high], Duration::MAX, |_, record| {
            apply(&record, names);
            Ok(())
        })?;
        Ok(Self { fetcher })
    }

    /// Applies those that have come since, without waiting.
    pub fn update(&mut self, names: &mut Network) -> Result<(), BrokerError> {
        while self.fetcher.take_all(|_, record| apply(&record, names))? {}
        self.fetcher.wait(Duration::ZERO);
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
