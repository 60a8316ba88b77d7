//! A child that the host's `wait` cannot see, and through which the host still reaps the keeper.
//!
//! Linux adds a process's CPU time to its parent's only when the parent reaps it. A child that has
//! no exit signal raises no SIGCHLD, and only a wait with `__WALL` sees it. But fork(3) and exec
//! both give a process an exit signal, so the keeper cannot be that child. The go-between is: it
//! shares the host's memory, starts the keeper, waits for it, and does nothing else.
//!
//! To start the keeper it stands in for the calling thread. The thread steps aside and sleeps, the
//! go-between runs on with the thread's stack and thread-local data, and then they change back. So
//! a fork that is made meanwhile is a copy of that thread, but a child of the go-between.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::Once;
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::SeqCst};

use nix::errno::Errno;

use super::SignalsBlocked;
use super::stack::{CAN_SWITCH, Stack, detour, restore_rseq};
use crate::model::Exit;

// The values of `Shared::turn`. The kernel writes the first when the go-between dies.
const DEAD: i32 = 0;
const STANDING_IN: i32 = 1;
const WAITING: i32 = 2;

/// What the thread and the go-between both use.
struct Shared {
    turn: AtomicI32,
    /// The go-between's id, or 0 while there is none.
    pid: AtomicI32,
    /// Where the calling thread's work goes on.
    work: AtomicUsize,
    /// The thread's while it sleeps, and the go-between's.
    stacks: [Stack; 2],
}

/// The host's hold on a go-between. Dropping it kills one that has not been reaped.
pub(crate) struct GoBetween {
    shared: Box<Shared>,
    host: i32,
}

thread_local! {
    /// Set while this thread's next fork is to be made by a go-between.
    static ARMED: Cell<*const Shared> = const { Cell::new(std::ptr::null()) };
}

impl GoBetween {
    /// `None` where there can be none.
    pub fn new() -> Option<Self> {
        // Valgrind ends a program that makes such a clone.
        let is_valgrind = std::env::var("LD_PRELOAD").is_ok_and(|list| list.contains("vgpreload"));
        (CAN_SWITCH && !is_valgrind && close_range(u32::MAX, 0)).then(|| {
            let mut shared = Box::<Shared>::new_uninit();
            // SAFETY: every field is written but the stacks, which need no value.
            let shared = unsafe {
                let place = shared.as_mut_ptr();
                (&raw mut (*place).turn).write(DEAD.into());
                (&raw mut (*place).pid).write(0.into());
                (&raw mut (*place).work).write(0.into());
                shared.assume_init()
            };
            Self { shared, host: super::pid() }
        })
    }

    /// Whether the process was made. A fork that it has made knows that too.
    pub fn has_started(&self) -> bool {
        self.shared.pid.load(SeqCst) != 0
    }

    /// Has the go-between run `spawn`, which starts one program. `None` if the kernel refuses.
    pub fn spawn<T>(&self, _: &SignalsBlocked, spawn: impl FnOnce() -> T) -> Option<T> {
        self.shared.step_aside();
        self.has_started().then(|| {
            let spawned = spawn();
            self.shared.change_back();
            spawned
        })
    }

    /// Runs `fork`, and has the go-between make the system call of the fork(3) in it.
    ///
    /// It stands in for no more than that, because a runtime stops its threads before it forks and
    /// starts them afterwards, and those must be the host's.
    pub fn fork<T>(&self, _: &SignalsBlocked, fork: impl FnOnce() -> T) -> T {
        register();
        ARMED.set(&raw const *self.shared);
        let forked = fork();
        ARMED.set(std::ptr::null());
        forked
    }

    /// Waits until the keeper has ended, and returns its exit code. This is what adds the pool's
    /// CPU time to the host's.
    pub fn reap(&self) -> Option<Exit> {
        let pid = self.shared.pid.swap(0, SeqCst);
        if pid == 0 {
            return None;
        }
        loop {
            let status = wait(pid, libc::WUNTRACED)?;
            if !libc::WIFSTOPPED(status) {
                return libc::WIFEXITED(status).then(|| Exit::Code(libc::WEXITSTATUS(status)));
            }
            // SAFETY: it takes only integers, and the id is that of our child.
            unsafe { libc::kill(pid, libc::SIGCONT) };
        }
    }
}

impl Drop for GoBetween {
    fn drop(&mut self) {
        if self.has_started() && self.host == super::pid() {
            if self.shared.turn.load(SeqCst) != DEAD {
                // SAFETY: it takes only integers, and the process lives, so the id is its own.
                unsafe { libc::kill(self.shared.pid.load(SeqCst), libc::SIGKILL) };
            }
            self.reap();
        }
    }
}

impl Shared {
    /// Returns in a new go-between, or in this thread if none can be made.
    fn step_aside(&self) {
        // SAFETY: the stack is unused, and `sleep` returns work that nobody else runs any more.
        unsafe { detour(self, &self.stacks[0], sleep) };
    }

    /// Called in the go-between, it returns in the thread.
    fn change_back(&self) {
        let errno = Errno::last_raw();
        // SAFETY: the go-between has left its own stack for good, and `outlast` does not return.
        unsafe { detour(self, &self.stacks[1], outlast) };
        Errno::set_raw(errno);
    }

    fn futex(&self, operation: c_int, value: i32) {
        // SAFETY: the word is ours, and there is no timeout.
        unsafe { libc::syscall(libc::SYS_futex, self.turn.as_ptr(), operation, value, 0_usize) };
    }
}

/// What the thread does meanwhile. None of its calls sets errno while the go-between uses that.
extern "C" fn sleep(shared: &Shared, work: usize) -> usize {
    shared.work.store(work, SeqCst);
    shared.turn.store(STANDING_IN, SeqCst);
    let flags =
        libc::CLONE_VM | libc::CLONE_FILES | libc::CLONE_PARENT_SETTID | libc::CLONE_CHILD_CLEARTID;
    let (stack, data) = (shared.stacks[1].top(), std::ptr::from_ref(shared).cast_mut().cast());
    let (pid, turn) = (shared.pid.as_ptr(), shared.turn.as_ptr());
    // SAFETY: `shared` outlives the go-between, which has every signal blocked as we do.
    if unsafe { libc::clone(stand_in, stack, flags, data, pid, null_mut::<c_void>(), turn) } < 0 {
        return work;
    }
    while shared.turn.load(SeqCst) == STANDING_IN {
        shared.futex(libc::FUTEX_WAIT, STANDING_IN);
    }
    match shared.work.load(SeqCst) {
        // It was killed in the middle of this thread's work, which nothing can take up.
        0 => std::process::abort(),
        work => work,
    }
}

/// Where the go-between begins.
extern "C" fn stand_in(shared: *mut c_void) -> c_int {
    extern "C" fn take_work(shared: &Shared, _: usize) -> usize {
        shared.work.swap(0, SeqCst)
    }
    // SAFETY: `sleep` passed this. The signal actions are the go-between's own copy, and if SIGCHLD
    // were ignored, the keeper's time would be lost. Nothing on this stack is needed again.
    unsafe {
        let shared = &*shared.cast::<Shared>();
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        detour(shared, &shared.stacks[1], take_work);
    }
    0
}

/// The rest of the go-between's life. Once the thread is awake, the thread-local data is not the
/// go-between's to touch, so it makes only bare system calls that cannot fail.
extern "C" fn outlast(shared: &Shared, work: usize) -> usize {
    // It holds none of the host's files open, and gets no signal for the host's group.
    close_range(0, libc::CLOSE_RANGE_UNSHARE);
    super::lead_group();
    super::set_name(c"pool-reaper");
    let has_child = super::peek_child().is_ok();
    shared.work.store(work, SeqCst);
    shared.turn.store(WAITING, SeqCst);
    shared.futex(libc::FUTEX_WAKE, 1);
    let status = if has_child { wait(-1, 0) } else { None };
    super::exit(status.map_or(0, |status| libc::WEXITSTATUS(status)))
}

/// The wait status of a child, with or without an exit signal.
fn wait(pid: i32, flags: c_int) -> Option<c_int> {
    let (mut status, flags) = (0, flags | libc::__WALL);
    // SAFETY: the pointer is to a local.
    let mut call =
        || unsafe { libc::syscall(libc::SYS_wait4, pid, &raw mut status, flags, 0_usize) };
    super::retry(|| super::check(call())).ok()?;
    Some(status)
}

/// Closes the descriptors from `first` on, and tells whether the kernel can.
fn close_range(first: u32, flags: u32) -> bool {
    // SAFETY: the range is empty, or the table becomes the caller's own first.
    unsafe { libc::syscall(libc::SYS_close_range, first, u32::MAX, flags) == 0 }
}

/// Fork handlers that were registered later run outside ours, and so in the host. Hence this is
/// done as soon as the library is loaded.
#[used]
#[unsafe(link_section = ".init_array")]
static REGISTER_AT_LOAD: extern "C" fn() = register;

extern "C" fn register() {
    fn armed<'a>() -> Option<&'a Shared> {
        // SAFETY: `GoBetween::fork` sets it only while it borrows what it points to.
        unsafe { ARMED.get().as_ref() }
    }
    fn disarm<'a>() -> Option<&'a Shared> {
        let shared = armed().filter(|shared| shared.pid.load(SeqCst) != 0);
        ARMED.set(std::ptr::null());
        shared
    }
    extern "C" fn before() {
        armed().inspect(|shared| shared.step_aside());
    }
    extern "C" fn in_parent() {
        disarm().inspect(|shared| shared.change_back());
    }
    extern "C" fn in_child() {
        disarm().inspect(|_| restore_rseq());
    }
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // SAFETY: the handlers do nothing in a fork that is not ours.
        _ = unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) }
    });
}
