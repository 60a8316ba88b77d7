//! Changing this process's environment.

use std::ffi::{CStr, CString, c_char};

unsafe extern "C" {
    static mut environ: *mut *mut c_char;
}

/// Sets a variable in a new fork, or leaves all as it is if there is no memory.
///
/// setenv(3) would not do. It takes a lock that another thread may have held at the fork. And Perl
/// before 5.38 frees and resizes what `environ` points to, behind the C library's back. So this
/// makes a new environment of which each part comes from malloc.
pub(crate) fn put_variable(name: &str, value: &str) {
    let Ok(new) = CString::new(format!("{name}={value}")) else { return };
    let prefix = &new.as_bytes()[..=name.len()];
    // SAFETY: `environ` is null, or C strings that end with a null pointer, and no other thread of
    // a new process changes it. The old list stays for those that read it. The new one is zeroed,
    // and has room for each entry and the null pointer.
    unsafe {
        let old = environ;
        let entry = |index| old.add(index).as_ref().filter(|it| !it.is_null()).copied();
        let entries = (0..).take_while(|_| !old.is_null()).map_while(entry);
        let kept =
            entries.map(|it| CStr::from_ptr(it)).filter(|it| !it.to_bytes().starts_with(prefix));
        let copies: Vec<_> = kept.chain([&*new]).map(|it| libc::strdup(it.as_ptr())).collect();
        let list = libc::calloc(copies.len() + 1, size_of::<*mut c_char>()).cast::<*mut c_char>();
        if !list.is_null() && copies.iter().all(|it| !it.is_null()) {
            list.copy_from_nonoverlapping(copies.as_ptr(), copies.len());
            environ = list;
        }
    }
}
