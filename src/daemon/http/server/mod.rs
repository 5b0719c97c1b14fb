//! Accepts connections, within bounds: the daemon's own sockets and files come out of the same allowance.

pub mod access;
pub mod settings;
pub mod tiles;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::Request;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore, watch};

/// Half of the usual limit on a process's open files. More wait in the kernel's queue.
const MOST_CONNECTIONS: usize = 512;
/// How long a connection may be idle, or take over the head of a request.
const HEAD_TIMEOUT: Duration = Duration::from_secs(20);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);

/// Lets a handler close its connection, even while the client reads nothing.
#[derive(Clone, Default)]
pub struct HangUp(Arc<Notify>);

impl HangUp {
    pub fn now(&self) {
        self.0.notify_one();
    }
}

/// Serves each request with the routes that stand when it comes, for as long as the runtime runs.
pub async fn serve(listener: TcpListener, router: watch::Receiver<Router>) {
    let room = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = room.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((socket, _)) => {
                let router = router.clone();
                tokio::spawn(async move {
                    converse(socket, router).await;
                    drop(place);
                });
            }
            Err(error) => {
                tracing::debug!("cannot accept a connection: {error}");
                tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }
}

async fn converse(socket: TcpStream, router: watch::Receiver<Router>) {
    // Events are small, and must not wait for the acknowledgement of those before.
    socket.set_nodelay(true).ok();
    let hang_up = HangUp::default();
    let service = service_fn(|mut request: Request<_>| {
        request.extensions_mut().insert(hang_up.clone());
        TowerToHyperService::new(router.borrow().clone()).call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT);
    // A connection that fails is its client's business.
    tokio::select! {
        _ = builder.serve_connection(TokioIo::new(socket), service) => {}
        () = hang_up.0.notified() => {}
    }
}
