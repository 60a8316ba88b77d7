//! The reader of journals, against any bytes and against records that are cut or changed.

#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| pool::fuzz::damaged_journal(script));
