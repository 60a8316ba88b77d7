//! Gearman's packets, Pool's envelope, and what both sides do with them.

#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| pool::fuzz::hostile_server(script));
