#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rowgate_fuzz::fast_path(bytes));
