//! Starting a program at a cost that does not grow with the size of this process.
//!
//! This is posix_spawn's method, a clone that shares memory until the exec. posix_spawn itself
//! cannot set a mark or a parent-death signal.

use std::ffi::{CStr, CString, OsStr, OsString, c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{fmt, io};

use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use serde::{Deserialize, Serialize};

use super::{SignalsBlocked, check, relay};
use crate::model::{Limits, describe};

/// What runs a script that has no `#!` line, as under execvp.
const SHELL: &CStr = c"/bin/sh";

/// What to start. It leads a process group, has default signal actions, and gets no descriptor
/// but 0, 1, 2 and `keep`.
#[derive(Default)]
pub(crate) struct Spawn<'a> {
    pub argv: &'a [OsString],
    pub env: &'a [(&'a OsStr, &'a OsStr)],
    pub cwd: Option<&'a Path>,
    /// Its descriptors 0, 1 and 2, if it is a command. Other programs get this process's.
    pub streams: Option<[BorrowedFd<'a>; 3]>,
    pub keep: &'a [RawFd],
    pub mark: Option<u64>,
    pub dies_with_parent: bool,
    pub limits: Limits,
}

/// Why a program did not start, in words.
#[derive(Debug)]
pub(crate) struct SpawnError(String);

impl fmt::Display for SpawnError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// All that the child needs, prepared so that it allocates nothing.
struct Prepared<'a> {
    spawn: &'a Spawn<'a>,
    candidates: Vec<CString>,
    /// It has a spare place in front, for a shell.
    argv: Vec<*const c_char>,
    env: Vec<*const c_char>,
    cwd: Option<CString>,
    failure: Option<(Step, i32)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Step {
    Chdir,
    Exec,
}

/// A new process, and the errno if it could not become the program.
#[derive(Serialize, Deserialize)]
pub(super) struct Launched {
    pid: i32,
    failure: Option<(Step, i32)>,
}

impl Spawn<'_> {
    /// Starts the program and returns its process id.
    pub fn start(&self) -> Result<i32, SpawnError> {
        let is_relayed = self.streams.is_some() && relay::is_needed();
        let relayed = is_relayed.then(|| relay::launch(self)).flatten();
        relayed.map_or_else(|| self.start_directly(), |launched| self.conclude(launched))
    }

    pub(super) fn start_directly(&self) -> Result<i32, SpawnError> {
        self.conclude(self.launch(0))
    }

    fn conclude(&self, launched: io::Result<Launched>) -> Result<i32, SpawnError> {
        let started = match launched {
            Ok(Launched { pid, failure: None }) => Ok(pid),
            Ok(Launched { pid, failure: Some((step, errno)) }) => {
                super::reap(pid);
                Err((step, io::Error::from_raw_os_error(errno)))
            }
            Err(error) => Err((Step::Exec, error)),
        };
        started.map_err(|(step, error)| {
            let program = self.argv.first().map_or(OsStr::new(""), |name| name).to_string_lossy();
            let place = match (step, self.cwd) {
                (Step::Chdir, Some(cwd)) => format!(" in {}", cwd.display()),
                _ => String::new(),
            };
            let is_line = matches!(step, Step::Exec)
                && error.kind() == io::ErrorKind::NotFound
                && program.contains(' ');
            let advice = match is_line {
                true => " (no shell splits a command: give the program and each argument apart)",
                false => "",
            };
            SpawnError(format!("cannot run {program}{place}: {}{advice}", describe(&error)))
        })
    }

    /// Makes the process, with these flags for clone besides the usual ones.
    pub(super) fn launch(&self, flags: c_int) -> io::Result<Launched> {
        let c = |bytes: Vec<u8>| CString::new(bytes);
        let all = |items: Vec<Vec<u8>>| items.into_iter().map(c).collect::<Result<Vec<_>, _>>();
        let pointers = |strings: &[CString]| {
            strings.iter().map(|string| string.as_ptr()).chain([std::ptr::null()]).collect()
        };
        let variable =
            |(name, value): &(&OsStr, &OsStr)| [name.as_bytes(), value.as_bytes()].join(&b'=');
        let argv = all(self.argv.iter().map(|argument| argument.as_bytes().to_vec()).collect())?;
        let env = all(self.env.iter().map(variable).collect())?;
        let mut prepared = Prepared {
            spawn: self,
            candidates: all(self.candidates())?,
            argv: [vec![SHELL.as_ptr()], pointers(&argv)].concat(),
            env: pointers(&env),
            cwd: self.cwd.map(|cwd| c(cwd.as_os_str().as_bytes().to_vec())).transpose()?,
            failure: None,
        };

        let mut stack = [MaybeUninit::<u128>::uninit(); 2048];
        let flags = flags | libc::CLONE_VM | libc::CLONE_VFORK | libc::SIGCHLD;
        let _blocked = SignalsBlocked::new();
        // SAFETY: this thread is suspended until the child execs or exits, so the stack and
        // `prepared` are the child's alone meanwhile. No signal handler can run in the child.
        let pid = check(unsafe {
            libc::clone(
                child,
                stack.as_mut_ptr_range().end.cast(),
                flags,
                (&raw mut prepared).cast(),
            )
        })?;
        Ok(Launched { pid, failure: prepared.failure })
    }

    /// The files that the program's name may mean, in the order of its own PATH.
    fn candidates(&self) -> Vec<Vec<u8>> {
        let name = self.argv.first().map_or(&[][..], |name| name.as_bytes());
        if name.is_empty() || name.contains(&b'/') {
            return vec![name.to_vec()];
        }
        let path =
            self.env.iter().find(|(name, _)| *name == "PATH").map(|(_, path)| path.as_bytes());
        let folders = path.unwrap_or(b"/usr/local/bin:/usr/bin:/bin").split(|&byte| byte == b':');
        folders
            .map(|folder| [if folder.is_empty() { b"." } else { folder }, name].join(&b'/'))
            .collect()
    }
}

extern "C" fn child(prepared: *mut c_void) -> c_int {
    // SAFETY: `launch` passed this, and does not touch it until we are done.
    let prepared = unsafe { &mut *prepared.cast::<Prepared>() };
    prepared.failure = Some(exec(prepared));
    super::exit(127)
}

/// Returns only on failure. It shares its parent's memory, so it only makes system calls.
fn exec(prepared: &mut Prepared) -> (Step, i32) {
    let errno = nix::errno::Errno::last_raw;
    let spawn = prepared.spawn;
    super::reset_signals(true);
    super::lead_group();
    if spawn.dies_with_parent {
        super::die_with_parent();
    }
    super::limit_for_good(spawn.limits);
    if let Some(mark) = spawn.mark {
        super::set_mark(mark);
    }
    // SAFETY: the strings and the arrays of them end as C expects. The descriptor table is the
    // child's own copy, so no owner in the parent is affected.
    unsafe {
        for (to, from) in (0..).zip(spawn.streams.iter().flatten()) {
            libc::dup2(from.as_raw_fd(), to);
        }
        close_all_at_exec();
        for &fd in spawn.keep {
            libc::fcntl(fd, libc::F_SETFD, 0);
        }
        if prepared.cwd.as_ref().is_some_and(|cwd| libc::chdir(cwd.as_ptr()) != 0) {
            return (Step::Chdir, errno());
        }
        super::unblock_signals();
        let mut cause = libc::ENOENT;
        for file in &prepared.candidates {
            libc::execve(file.as_ptr(), prepared.argv[1..].as_ptr(), prepared.env.as_ptr());
            match errno() {
                libc::ENOEXEC if is_text(file) => {
                    prepared.argv[1] = file.as_ptr();
                    libc::execve(SHELL.as_ptr(), prepared.argv.as_ptr(), prepared.env.as_ptr());
                    return (Step::Exec, libc::ENOEXEC);
                }
                libc::ENOENT | libc::ENOTDIR => {}
                libc::EACCES => cause = libc::EACCES,
                other => return (Step::Exec, other),
            }
        }
        (Step::Exec, cause)
    }
}

/// A program for another machine has a NUL in its first line, and a shell would only garble it.
fn is_text(file: &CStr) -> bool {
    let mut head = [0; 80];
    let size = open(file, OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty())
        .and_then(|file| nix::unistd::read(file, &mut head));
    size.is_ok_and(|size| {
        head[..size].iter().take_while(|&&byte| byte != b'\n').all(|&byte| byte != 0)
    })
}

/// Marks every descriptor from 3 on, and allocates nothing.
fn close_all_at_exec() {
    // SAFETY: it takes only integers.
    let mark = |fd: RawFd| _ = unsafe { libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) };
    // SAFETY: the same.
    if unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, libc::CLOSE_RANGE_CLOEXEC) } == 0
    {
        return;
    }
    // Before Linux 5.11, or in a container that denies it.
    let Ok(list) = open(c"/proc/self/fd", OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty()) else {
        return (3..super::descriptor_limit().min(1 << 20) as RawFd).for_each(mark);
    };
    let mut buffer = [0_u8; 2048];
    loop {
        // SAFETY: it writes no more than the size that it is given.
        let size = unsafe {
            libc::syscall(libc::SYS_getdents64, list.as_raw_fd(), buffer.as_mut_ptr(), buffer.len())
        };
        let Ok(size @ 1..) = usize::try_from(size) else { return };
        // Each entry has its length at byte 16, and its name from byte 19.
        let mut entries = &buffer[..size];
        while let Some(&[low, high]) = entries.get(16..18) {
            let (entry, rest) = entries.split_at(u16::from_ne_bytes([low, high]).into());
            let name =
                CStr::from_bytes_until_nul(&entry[19..]).ok().and_then(|name| name.to_str().ok());
            if let Some(fd @ 3..) = name.and_then(|name| name.parse().ok()) {
                mark(fd);
            }
            entries = rest;
        }
    }
}
