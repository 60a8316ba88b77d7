//! What the go-between needs of the processor: handing a thread's work to another process.

use std::cell::UnsafeCell;
use std::ffi::c_void;
use std::mem::MaybeUninit;

/// Whether there is code for this processor.
pub(super) const CAN_SWITCH: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// Room for a few calls, and for the frame of a signal that the C library does not let us block.
pub(super) struct Stack(UnsafeCell<MaybeUninit<[u128; 2048]>>);

// SAFETY: it hands out only an address.
unsafe impl Sync for Stack {}

impl Stack {
    pub fn top(&self) -> *mut c_void {
        self.0.get().wrapping_add(1).cast()
    }
}

#[cfg(target_arch = "x86_64")]
std::arch::global_asm!(
    ".globl libpool_detour",
    ".hidden libpool_detour",
    "libpool_detour:",
    "push rbp; push rbx; push r12; push r13; push r14; push r15",
    "xchg rsi, rsp",
    "call rdx",
    "mov rsp, rax",
    "pop r15; pop r14; pop r13; pop r12; pop rbx; pop rbp",
    "ret"
);

#[cfg(target_arch = "aarch64")]
std::arch::global_asm!(
    ".globl libpool_detour",
    ".hidden libpool_detour",
    ".balign 4",
    "libpool_detour:",
    "stp x29, x30, [sp, #-160]!",
    "stp x19, x20, [sp, #16]; stp x21, x22, [sp, #32]; stp x23, x24, [sp, #48]",
    "stp x25, x26, [sp, #64]; stp x27, x28, [sp, #80]; stp d8, d9, [sp, #96]",
    "stp d10, d11, [sp, #112]; stp d12, d13, [sp, #128]; stp d14, d15, [sp, #144]",
    "mov x3, sp; mov sp, x1; mov x1, x3",
    "blr x2",
    "mov sp, x0",
    "ldp x19, x20, [sp, #16]; ldp x21, x22, [sp, #32]; ldp x23, x24, [sp, #48]",
    "ldp x25, x26, [sp, #64]; ldp x27, x28, [sp, #80]; ldp d8, d9, [sp, #96]",
    "ldp d10, d11, [sp, #112]; ldp d12, d13, [sp, #128]; ldp d14, d15, [sp, #144]",
    "ldp x29, x30, [sp], #160",
    "ret"
);

/// Suspends the caller's work, and calls `errand` on another stack with `data` and a number that
/// stands for that work. Then it takes up the work whose number `errand` returns.
///
/// # Safety
/// Nothing may need what is on `stack`. Suspended work may be taken up once, by a process with the
/// same memory and thread-local data.
pub(super) unsafe fn detour<T>(data: &T, stack: &Stack, errand: extern "C" fn(&T, usize) -> usize) {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    {
        unsafe extern "C" {
            fn libpool_detour(data: *const c_void, stack: *mut c_void, errand: *const c_void);
        }
        // SAFETY: it keeps registers as a C function must, and the caller vouches for all else.
        unsafe { libpool_detour(std::ptr::from_ref(data).cast(), stack.top(), errand as _) }
    }
}

/// Has the kernel keep the C library's record of the present core up to date, as sched_getcpu and
/// some allocators need. A fork inherits that from a thread, but not from a go-between.
pub(super) fn restore_rseq() {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: since glibc 2.35 these symbols have these types, and tell where in this thread's data
    // the record is. The signatures are those that glibc registers.
    unsafe {
        let [offset, size] = [c"__rseq_offset", c"__rseq_size"]
            .map(|name| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()));
        if offset.is_null() || size.is_null() || *size.cast::<u32>() == 0 {
            return;
        }
        let thread: *mut u8;
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, fs:0", out(reg) thread);
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mrs {}, tpidr_el0", out(reg) thread);
        let signature: u32 = if cfg!(target_arch = "x86_64") { 0x5305_3053 } else { 0xD428_BC00 };
        let record = thread.wrapping_offset(*offset.cast::<isize>());
        libc::syscall(libc::SYS_rseq, record, (*size.cast::<u32>()).max(32), 0, signature);
    }
}
