//! Generates `include/pool.h` and sets the shared library's link options.

use std::env;
use std::path::PathBuf;

fn main() {
    let root = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR").expect("cargo sets this"));
    println!("cargo:rerun-if-changed=src/capi");
    println!("cargo:rerun-if-changed=cbindgen.toml");

    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).expect("cbindgen.toml");
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(root.join("src/capi/mod.rs"))
        .generate()
        .expect("src/capi should translate to C")
        .write_to_file(root.join("include/pool.h"));

    // A pool's thread may outlive the binding that loaded the library.
    println!("cargo:rustc-cdylib-link-arg=-Wl,-z,nodelete");
    // The library is also the keeper's program: see src/sys/library.rs.
    let arch = env::var("CARGO_CFG_TARGET_ARCH").expect("cargo sets this");
    if arch == "x86_64" || arch == "aarch64" {
        println!("cargo:rustc-cdylib-link-arg=-Wl,-e,libpool_entry");
    }
}
