//! Checked conversions from C's pointers and numbers.

use std::ffi::{CStr, CString, OsStr, OsString, c_char};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use crate::{Error, Gearman};

fn null(name: &str) -> Error {
    Error::invalid(format!("{name} is NULL"))
}

/// # Safety
/// `pointer` is null or points to a live `T`.
pub(super) unsafe fn required<'a, T>(pointer: *const T, name: &str) -> Result<&'a T, Error> {
    // SAFETY: the caller's contract.
    unsafe { pointer.as_ref() }.ok_or_else(|| null(name))
}

/// # Safety
/// `pointer` is null or points to a `T` that nothing else uses meanwhile.
pub(super) unsafe fn exclusive<'a, T>(pointer: *mut T, name: &str) -> Result<&'a mut T, Error> {
    // SAFETY: the caller's contract.
    unsafe { pointer.as_mut() }.ok_or_else(|| null(name))
}

/// # Safety
/// `pointer` is null or points to `count` items.
pub(super) unsafe fn slice<'a, T>(
    pointer: *const T,
    count: usize,
    name: &str,
) -> Result<&'a [T], Error> {
    if count == 0 {
        return Ok(&[]);
    }
    if pointer.is_null() {
        return Err(null(name));
    }
    if count > isize::MAX as usize / size_of::<T>() {
        return Err(Error::invalid(format!("{name} cannot have a size of {count}")));
    }
    // SAFETY: the caller's contract, and the checks above.
    Ok(unsafe { std::slice::from_raw_parts(pointer, count) })
}

/// # Safety
/// `pointer` is null or points to a C string.
pub(super) unsafe fn string(pointer: *const c_char) -> Option<OsString> {
    // SAFETY: the caller's contract.
    (!pointer.is_null())
        .then(|| OsStr::from_bytes(unsafe { CStr::from_ptr(pointer) }.to_bytes()).into())
}

/// # Safety
/// As for [`string`].
pub(super) unsafe fn text(pointer: *const c_char, name: &str) -> Result<String, Error> {
    // SAFETY: the caller's contract.
    let bytes = unsafe { string(pointer) }.ok_or_else(|| null(name))?;
    Ok(bytes.to_string_lossy().into_owned())
}

/// # Safety
/// `list` is null or points to C strings that end with a null pointer.
pub(super) unsafe fn strings(list: *const *const c_char) -> Vec<OsString> {
    if list.is_null() {
        return Vec::new();
    }
    // SAFETY: the caller's contract; reading stops at the null pointer.
    (0..).map_while(|index| unsafe { string(*list.add(index)) }).collect()
}

pub(super) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "\\0")).unwrap_or_default()
}

/// An option in seconds, where zero asks for the default.
pub(super) fn seconds(value: f64, name: &str) -> Result<Option<Duration>, Error> {
    if value.is_nan() || value < 0.0 {
        return Err(Error::invalid(format!(
            "{name} must be a positive number of seconds, not {value}"
        )));
    }
    Ok((value > 0.0).then(|| Duration::try_from_secs_f64(value).unwrap_or(Duration::MAX)))
}

/// The length of a wait, where a negative number means no limit.
pub(super) fn wait(value: f64) -> Result<Option<Duration>, Error> {
    if value.is_nan() {
        return Err(Error::invalid("the time to wait is not a number"));
    }
    Ok(Duration::try_from_secs_f64(value).ok())
}

pub(super) fn unreserved(reserved: &[impl Copy + Into<u64>], name: &str) -> Result<(), Error> {
    if reserved.iter().all(|&word| word.into() == 0) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{name} was not zeroed, or it sets an option that needs a newer libpool"
    )))
}

/// A number where zero means none.
pub(super) fn given(value: u64) -> Option<u64> {
    (value != 0).then_some(value)
}

/// # Safety
/// As for [`strings`] and [`string`].
pub(super) unsafe fn gearman(
    servers: *const *const c_char,
    queue: *const c_char,
    raw: bool,
) -> Result<Option<Gearman>, Error> {
    if servers.is_null() && queue.is_null() {
        return Ok(None);
    }
    // SAFETY: the caller's contract.
    let (servers, queue) = unsafe { (strings(servers), string(queue).unwrap_or_default()) };
    let servers = servers.into_iter().map(utf8).collect::<Result<_, _>>()?;
    Ok(Some(Gearman { servers, queue: utf8(queue)?, raw }))
}

pub(super) fn utf8(text: OsString) -> Result<String, Error> {
    text.into_string().map_err(|text| Error::invalid(format!("{text:?} is not UTF-8")))
}
