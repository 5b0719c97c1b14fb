#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    regulars::internal::fuzz_folder(bytes);
});
