//! The C interface. It converts arguments and delegates; build.rs makes `pool.h` and the
//! bindings' tables from its types, its doc comments and its `bindings` notes.

// The names here are the header's, and the header's preamble states the pointer contract.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod boundary;
mod control;
mod convert;
mod each;
#[allow(dead_code, reason = "some constants are only for C")]
mod event;
mod handle;
mod host;
mod job_options;
mod lines;
mod map;
mod options;
mod outcome;
mod service;
mod split;
mod version;
mod worker;
