//! Sets the allocator up for a process that runs for long, and is sized by its resident memory.
//!
//! Searches free much short-lived memory between what is kept. A huge page stays resident for its last live byte, and by
//! default freed memory waits a second to be used again. Commands that soon exit keep both, as they are a little quicker.

use libmimalloc_sys::{mi_option_set_default, mi_option_t, mi_option_use_numa_nodes};

/// The bindings do not name this option.
const PURGE_DELAY: mi_option_t = mi_option_use_numa_nodes - 1;
const PURGE_DELAY_MS: std::ffi::c_long = 100;

/// mimalloc's own environment variables take precedence. Call it before starting threads.
pub(super) fn keep_lean() {
    // SAFETY: the call writes one entry of a static table, and checks the index.
    unsafe { mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) };
    #[cfg(target_os = "linux")]
    if std::env::var_os("MIMALLOC_ALLOW_THP").is_none() {
        rustix::thread::disable_transparent_huge_pages(true).ok();
    }
}

#[cfg(test)]
mod tests {
    use std::ffi::{CStr, c_char, c_void};

    unsafe extern "C" {
        fn mi_options_print_out(write: unsafe extern "C" fn(*const c_char, *mut c_void), to: *mut c_void);
    }

    unsafe extern "C" fn append(text: *const c_char, to: *mut c_void) {
        // SAFETY: mimalloc passes a C string, and the pointer that it was given.
        unsafe { (*to.cast::<String>()).push_str(&CStr::from_ptr(text).to_string_lossy()) };
    }

    #[test]
    fn the_option_that_is_set_is_the_purge_delay() {
        super::keep_lean();
        let mut options = String::new();
        // SAFETY: the string outlives the call.
        unsafe { mi_options_print_out(append, (&raw mut options).cast()) };
        let line = options.lines().find(|line| line.contains("'purge_delay'"));
        assert_eq!(line.and_then(|line| line.split_whitespace().last()), Some("100"), "{options}");
    }
}
