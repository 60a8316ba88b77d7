//! The shared library as a file, and as a program.
//!
//! `ld.so libpool.so` runs the keeper. That gives a pool a small process of its own without a
//! second file to install, and without a fork of a host that may be huge or threaded.

use std::ffi::{CStr, OsStr, OsString, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

/// Whether `entry_point!` has code for this processor.
const RUNS_AS_PROGRAM: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// Defines `libpool_entry`, which build.rs makes the library's entry point, to call `$main`.
macro_rules! entry_point {
    ($main:path) => {
        #[allow(unsafe_code)]
        mod entry_point {
            #[cfg(target_arch = "x86_64")]
            std::arch::global_asm!(
                ".globl libpool_entry", ".hidden libpool_entry", "libpool_entry:",
                "xor ebp, ebp", "and rsp, -16", "call {}", sym main
            );
            #[cfg(target_arch = "aarch64")]
            std::arch::global_asm!(
                ".globl libpool_entry", ".hidden libpool_entry", "libpool_entry:",
                "mov x29, #0", "bl {}", sym main
            );

            extern "C" fn main() -> ! {
                use super::*;
                $main()
            }
        }
    };
}
pub(crate) use entry_point;

/// The file that is loaded at `address`, and where it begins.
fn file_at(address: *const c_void) -> Option<(PathBuf, usize)> {
    // SAFETY: dladdr accepts any address, and on success names a file with a C string.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        (libc::dladdr(address, &raw mut info) != 0 && !info.dli_fname.is_null()).then(|| {
            (
                OsStr::from_bytes(CStr::from_ptr(info.dli_fname).to_bytes()).into(),
                info.dli_fbase as usize,
            )
        })
    }
}

fn auxiliary(key: libc::c_ulong) -> *const c_void {
    // SAFETY: it takes only an integer.
    unsafe { libc::getauxval(key) as _ }
}

/// The path of libpool.so. `None` if Pool is linked into something else.
pub(crate) fn library_path() -> Option<PathBuf> {
    let (_, base) = file_at(library_path as *const c_void)?;
    // The loader remembers the path as it was given, perhaps relative to another directory.
    let maps = std::fs::read("/proc/self/maps").ok()?;
    let start = format!("{base:08x}-");
    let line = maps.split(|&byte| byte == b'\n').find(|line| line.starts_with(start.as_bytes()))?;
    let path =
        PathBuf::from(OsStr::from_bytes(&line[line.iter().position(|&byte| byte == b'/')?..]));
    (is_own_file(base) && path.exists()).then_some(path)
}

/// Whether the file that begins at `base` has our entry point, as only libpool.so does.
fn is_own_file(base: usize) -> bool {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    {
        unsafe extern "C" {
            fn libpool_entry();
        }
        // SAFETY: a loaded file begins with its ELF header.
        let entry = unsafe { (*(base as *const libc::Elf64_Ehdr)).e_entry } as usize;
        base.wrapping_add(entry) == libpool_entry as *const c_void as usize
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    false
}

/// The command by which the host's dynamic loader runs the library.
///
/// A loader works only with its own C library. A host that brings both along finds that one by its
/// rpath, which libpool.so lacks, so the command names the folder.
pub(crate) fn library_command() -> Option<[OsString; 4]> {
    let (loader, _) = RUNS_AS_PROGRAM.then(|| file_at(auxiliary(libc::AT_BASE)))??;
    let (c_library, _) = file_at(libc::getauxval as *const c_void)?;
    Some([
        loader.into(),
        "--library-path".into(),
        c_library.parent()?.into(),
        library_path()?.into(),
    ])
}
