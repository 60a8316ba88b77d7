//! Generates the header and the bindings' tables from `src/capi`, and sets the link options.

use std::path::Path;
use std::{env, fs};

mod generate;

fn main() {
    for source in ["src/capi", "generate", "cbindgen.toml"] {
        println!("cargo:rerun-if-changed={source}");
    }
    let interface = generate::Interface::read("src/capi");
    // scripts/generate copies them from here into the checkout.
    let folder = Path::new(&env::var_os("OUT_DIR").expect("cargo sets this")).join("generated");
    let _ = fs::remove_dir_all(&folder);
    for (path, text) in generate::files(&interface) {
        let path = folder.join(path);
        fs::create_dir_all(path.parent().expect("it is in a folder"))
            .and_then(|()| fs::write(&path, text))
            .expect("cargo's folder should be writable");
    }

    // Cargo would apply them to the shared library of a crate that depends on this one, too.
    if option_env!("CARGO_PRIMARY_PACKAGE").is_none() {
        return;
    }
    link_with(&format!("-soname,libpool.so.{}", interface.family("POOL_ABI_")[0].1.value));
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
