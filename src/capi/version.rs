//! The library's release. build.rs writes the header's into pool.h.

use std::ffi::c_char;

/// The release of the library that is loaded, such as "0.1.0". POOL_VERSION is the header's.
#[cfg_attr(bindings, perl(none), raku(none), rust(none))]
#[unsafe(no_mangle)]
pub extern "C" fn pool_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
