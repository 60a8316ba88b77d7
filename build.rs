//! Sets the shared library's link options.

use std::{env, fs};

fn main() {
    println!("cargo:rerun-if-changed=include/pool.h");
    // Cargo would apply them to the shared library of a crate that depends on this one, too.
    if option_env!("CARGO_PRIMARY_PACKAGE").is_none() {
        return;
    }

    link_with(&format!("-soname,libpool.so.{}", abi_version()));
    // A pool's thread may outlive the binding that loaded the library.
    link_with("-z,nodelete");
    // The library is also the keeper's program: see src/sys/library.rs.
    let arch = env::var("CARGO_CFG_TARGET_ARCH").expect("cargo sets this");
    if arch == "x86_64" || arch == "aarch64" {
        link_with("-e,libpool_entry");
    }
}

fn link_with(option: &str) {
    println!("cargo:rustc-cdylib-link-arg=-Wl,{option}");
}

fn abi_version() -> u32 {
    let header = fs::read_to_string("include/pool.h").expect("include/pool.h should be readable");
    header
        .lines()
        .find_map(|line| line.strip_prefix("#define POOL_ABI_VERSION ")?.parse().ok())
        .expect("include/pool.h should define POOL_ABI_VERSION")
}
