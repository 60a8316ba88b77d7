//! Catching a C++ exception that leaves the caller's function, without linking to a C++ library.
//!
//! Rust can catch only its own panics. So the function is called from a frame of a few instructions,
//! whose personality routine tells the unwinder that it has a handler. What was thrown is then read
//! as the Itanium C++ ABI lays it out, which both GCC's and LLVM's libraries follow.

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::null_mut;

/// A word of an object that C++ has made.
type Word = *const c_void;

/// The unwinder's part of an exception. The thrown object follows it.
#[repr(C, align(16))]
struct Exception {
    class: u64,
    cleanup: Option<unsafe extern "C" fn(c_int, *mut Exception)>,
    private: [usize; 2],
}

/// How many words before an `Exception` lies its object's `type_info`.
const TYPE_AT: usize = 10;

thread_local! {
    static CAUGHT: Cell<*mut Exception> = const { Cell::new(null_mut()) };
}

/// Stops a C++ exception at the frame below, which then goes on as if the call had returned.
extern "C" fn personality(_: c_int, actions: c_int, class: u64, thrown: *mut Exception) -> c_int {
    const SEARCH_PHASE: c_int = 1;
    const HANDLER_FRAME: c_int = 4;
    const HANDLER_FOUND: c_int = 6;
    const INSTALL_CONTEXT: c_int = 7;
    const CONTINUE_UNWIND: c_int = 8;
    if class.to_be_bytes()[4..7] != *b"C++" {
        CONTINUE_UNWIND
    } else if actions & SEARCH_PHASE != 0 {
        HANDLER_FOUND
    } else if actions & HANDLER_FRAME != 0 {
        CAUGHT.set(thrown);
        INSTALL_CONTEXT
    } else {
        CONTINUE_UNWIND
    }
}

/// Defines `libpool_call_catching` with these instructions, and a jump to its personality.
macro_rules! catching_frame {
    ($jump:literal, $($line:literal),*) => {
        std::arch::global_asm!(
            ".pushsection .text.libpool_call_catching, \"ax\"", ".balign 16",
            ".Llibpool_personality:", $jump,
            ".globl libpool_call_catching", ".hidden libpool_call_catching",
            ".type libpool_call_catching, %function", "libpool_call_catching:",
            ".cfi_startproc", ".cfi_personality 0x1b, .Llibpool_personality",
            $($line,)*
            ".cfi_endproc", ".size libpool_call_catching, . - libpool_call_catching", ".popsection",
            sym personality
        );
    };
}

#[cfg(target_arch = "x86_64")]
catching_frame! {
    "jmp {}",
    "push rax", ".cfi_def_cfa_offset 16", "call r8", "pop rax", ".cfi_def_cfa_offset 8", "ret"
}
#[cfg(target_arch = "aarch64")]
catching_frame! {
    "b {}",
    "stp x29, x30, [sp, -16]!", ".cfi_def_cfa_offset 16", ".cfi_offset x29, -16",
    ".cfi_offset x30, -8", "mov x29, sp", "blr x4", "ldp x29, x30, [sp], 16",
    ".cfi_def_cfa_offset 0", ".cfi_restore x29", ".cfi_restore x30", "ret"
}

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
unsafe extern "C" {
    fn libpool_call_catching(a: Word, b: Word, c: Word, d: Word, function: Word);
}

/// On other processors, an exception ends the process.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
unsafe fn libpool_call_catching(a: Word, b: Word, c: Word, d: Word, function: Word) {
    // SAFETY: the contract of `call_catching`.
    unsafe {
        std::mem::transmute::<Word, extern "C" fn(Word, Word, Word, Word)>(function)(a, b, c, d)
    }
}

/// Calls a function, and returns the text of the C++ exception that left it, if one did.
///
/// # Safety
/// It is a C function without a result that may be called with the first of these arguments.
#[inline]
pub(crate) unsafe fn call_catching(function: Word, [a, b, c, d]: [Word; 4]) -> Option<String> {
    // SAFETY: the caller's contract. The personality leaves an exception that nobody else owns.
    unsafe {
        libpool_call_catching(a, b, c, d, function);
        let thrown = CAUGHT.replace(null_mut());
        (!thrown.is_null()).then(|| consume(thrown))
    }
}

/// # Safety
/// The exception is C++'s, and is not used afterwards.
#[cold]
unsafe fn consume(thrown: *mut Exception) -> String {
    // SAFETY: the caller's contract, and the layout of `__cxa_exception`.
    unsafe {
        let words = thrown.cast::<Word>();
        // std::rethrow_exception throws a header that points to the first one's object.
        let object: Word = match &(*thrown).class.to_be_bytes() {
            b"GNUCC++\x01" => *words.sub(TYPE_AT),
            b"CLNGC++\x01" => *words.sub(TYPE_AT + 1),
            _ => thrown.add(1).cast_const().cast(),
        };
        let text = describe(*object.cast::<Exception>().sub(1).cast::<Word>().sub(TYPE_AT), object);
        release(thrown);
        text
    }
}

/// Ends the exception as a `catch` would, so that its library no longer counts it as uncaught.
///
/// # Safety
/// As for `consume`.
unsafe fn release(thrown: *mut Exception) {
    const FOREIGN_EXCEPTION_CAUGHT: c_int = 1;
    // SAFETY: the caller's contract. The two functions have these types in the ABI.
    unsafe {
        let Some(cleanup) = (*thrown).cleanup else { return };
        let mut info: libc::Dl_info = std::mem::zeroed();
        let library = match libc::dladdr(cleanup as Word, &raw mut info) {
            0 => null_mut(),
            _ => libc::dlopen(info.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD),
        };
        // A program that links the C++ library statically does not export them.
        if library.is_null() {
            return cleanup(FOREIGN_EXCEPTION_CAUGHT, thrown);
        }
        let find = |name: &CStr| libc::dlsym(library, name.as_ptr());
        let begin: Option<extern "C" fn(*mut Exception) -> Word> =
            std::mem::transmute(find(c"__cxa_begin_catch"));
        let end: Option<extern "C" fn()> = std::mem::transmute(find(c"__cxa_end_catch"));
        if let Some((begin, end)) = begin.zip(end) {
            begin(thrown);
            end();
        } else {
            cleanup(FOREIGN_EXCEPTION_CAUGHT, thrown);
        }
        libc::dlclose(library);
    }
}

/// The mangled name of a type.
///
/// # Safety
/// `kind` is a `type_info`.
unsafe fn name_of<'a>(kind: Word) -> &'a [u8] {
    // SAFETY: its second word is the name.
    unsafe { CStr::from_ptr(*kind.cast::<*const c_char>().add(1)).to_bytes() }
}

/// # Safety
/// `kind` is the `type_info` of `object`.
unsafe fn describe(kind: Word, object: Word) -> String {
    // SAFETY: the caller's contract. `what` follows the two destructors in std::exception's table,
    // and a std::string of GCC's begins with a pointer to its text.
    unsafe {
        let text = match (name_of(kind), standard_base(kind, object)) {
            (_, Some(base)) => {
                let table = *base.cast::<*const extern "C" fn(Word) -> *const c_char>();
                (*table.add(2))(base)
            }
            (b"PKc" | b"Pc" | b"NSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE", _) => {
                *object.cast()
            }
            _ => std::ptr::null(),
        };
        if text.is_null() || *text == 0 {
            let name = String::from_utf8_lossy(name_of(kind));
            return format!("a C++ exception without a text, whose type's mangled name is {name}");
        }
        CStr::from_ptr(text).to_string_lossy().into_owned()
    }
}

/// The part of an object that is a std::exception.
///
/// # Safety
/// As for `describe`.
unsafe fn standard_base(kind: Word, object: Word) -> Option<Word> {
    // SAFETY: the caller's contract. A `type_info` has a type of its own, which says what follows
    // its name: one base, or their number and then each with its offset and flags.
    unsafe {
        if name_of(kind) == b"St9exception" {
            return Some(object);
        }
        let words = kind.cast::<Word>();
        match name_of(*(*words).cast::<Word>().sub(1)) {
            // GCC's streams throw a class whose `type_info` is of a subclass of the first.
            b"N10__cxxabiv120__si_class_type_infoE" | b"St19__iosfail_type_info" => {
                standard_base(*words.add(2), object)
            }
            b"N10__cxxabiv121__vmi_class_type_infoE" => {
                let count = *words.add(2).cast::<u32>().add(1) as usize;
                (0..count).find_map(|index| {
                    let base = words.add(3 + 2 * index);
                    let place = *base.add(1).cast::<isize>();
                    // The offset of a virtual base is in the object's table.
                    let offset = match place & 1 {
                        0 => place >> 8,
                        _ => *(*object.cast::<*const isize>()).byte_offset(place >> 8),
                    };
                    standard_base(*base, object.byte_offset(offset))
                })
            }
            _ => None,
        }
    }
}
