//! The one thing that we ask of the OpenSSL inside librdkafka.

use std::ffi::{c_int, c_void};

const OPENSSL_INIT_NO_ATEXIT: u64 = 0x0008_0000;

unsafe extern "C" {
    fn OPENSSL_init_crypto(options: u64, settings: *const c_void) -> c_int;
}

/// Stops OpenSSL from freeing its state when the process exits. Clients may still be closing on other threads
/// then, even without TLS, and would free the same state again. Call it before the first client is made.
pub fn leave_openssl_at_exit() {
    // SAFETY: the call is thread-safe, and takes null for its settings.
    unsafe { OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, std::ptr::null()) };
}
