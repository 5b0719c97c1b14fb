//! The signals that stop the daemon cleanly.

use std::io;

use tokio::runtime::Runtime;
use tokio::sync::watch;

pub fn stop_on_signals(runtime: &Runtime, stopping: &watch::Sender<bool>) -> io::Result<()> {
    let _entered = runtime.enter();
    for (name, mut signal) in listen()? {
        let stopping = stopping.clone();
        runtime.spawn(async move {
            signal.recv().await;
            tracing::info!(signal = name, "stopping");
            stopping.send_replace(true);
        });
    }
    Ok(())
}

#[cfg(unix)]
fn listen() -> io::Result<Vec<(&'static str, tokio::signal::unix::Signal)>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut signals = vec![("SIGTERM", signal(SignalKind::terminate())?), ("SIGINT", signal(SignalKind::interrupt())?)];
    // `nohup` asks a program to outlive its terminal by starting it with this signal ignored.
    if !is_ignored(libc::SIGHUP) {
        signals.push(("SIGHUP", signal(SignalKind::hangup())?));
    }
    Ok(signals)
}

#[cfg(unix)]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: zeroes are a valid `sigaction`, and with no new action the call only reads the current one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(windows)]
fn listen() -> io::Result<Vec<(&'static str, tokio::signal::windows::CtrlC)>> {
    Ok(vec![("Ctrl-C", tokio::signal::windows::ctrl_c()?)])
}
