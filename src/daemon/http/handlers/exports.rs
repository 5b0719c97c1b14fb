//! Communities and past changes as CSV. An export is whole, so it is sent a piece at a time.
//!
//! If a later piece fails, the connection is broken off, so that no client takes part of a file for all of it.

use std::sync::Arc;

use axum::body::Body;
use futures_util::{StreamExt, stream};

use crate::daemon::history::{Page, Selection};
use crate::daemon::http::api::{Api, Reply};
use crate::daemon::http::csv;

use crate::daemon::records::Published;
use crate::data::export::{change_sheet, group_sheet};
use crate::engine::model::Change;

/// The communities or changes in a piece.
pub const PIECE: usize = 1_000;

pub async fn communities(api: &Api, stem: &str, communities: Vec<Arc<Published>>) -> Reply {
    let names = Arc::new(api.network().await?);
    let pieces = stream::iter(communities).chunks(PIECE).then(move |piece| {
        let names = names.clone();
        let rows = move || piece.iter().map(|it| group_sheet::row(&it.community.answer, &names)).collect::<String>();
        tokio::task::spawn_blocking(rows)
    });
    Ok(csv::attachment(stem, Body::from_stream(stream::iter([Ok(group_sheet::header())]).chain(pieces))))
}

/// The first page, and all that follow it. Each takes its turn among other requests.
pub async fn changes(api: Arc<Api>, stem: &str, selection: Selection, first: Page) -> Reply {
    let names = Arc::new(api.network().await?);
    let Page { changes, next, .. } = first;
    let only_users = Arc::new(selection.user_ids.clone());
    let later = stream::try_unfold(next, move |before| {
        let (api, selection) = (api.clone(), selection.clone());
        async move {
            if before.is_none() {
                return Ok(None);
            }
            let page = api.history.page(selection, before, PIECE).await;
            page.map(|page| Some((page.changes, page.next)))
                .inspect_err(|error| tracing::warn!("an export failed: {error}"))
        }
    });
    let pieces = stream::iter([Ok(changes)]).chain(later).then(move |changes| {
        let (names, only_users) = (names.clone(), only_users.clone());
        async move {
            let mut changes: Vec<Change> = changes?;
            let rows = move || {
                changes.iter_mut().for_each(|change| change.redact(|id| names.has_removed(id)));
                changes.iter().map(|change| change_sheet::rows_of(change, &only_users, &names)).collect::<String>()
            };
            Ok::<_, axum::BoxError>(tokio::task::spawn_blocking(rows).await?)
        }
    });
    Ok(csv::attachment(stem, Body::from_stream(stream::iter([Ok(change_sheet::header())]).chain(pieces))))
}
