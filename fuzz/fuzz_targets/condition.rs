//! The parser of `after`.

#![no_main]

libfuzzer_sys::fuzz_target!(|after: &str| pool::fuzz::condition(after));
