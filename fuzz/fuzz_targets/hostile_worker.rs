//! All that the host reads from a worker's memory: the ring, its messages, and the id words.

#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| pool::fuzz::hostile_worker(script));
