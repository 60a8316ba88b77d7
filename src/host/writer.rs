//! Threads that write for a pool, so that a slow file or a stopped terminal holds up no job.

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use super::state::lock;
use crate::sys::{self, SignalsBlocked};

/// After a batch, the thread lets the next one gather for this long, so it is not woken for each item.
const GATHER: Duration = Duration::from_millis(5);

/// No more texts are taken for standard error while so many wait.
const MAX_TEXTS: usize = 1000;

struct Queue<T> {
    items: Vec<T>,
    /// With those that the thread has taken.
    unwritten: usize,
    is_asleep: bool,
    is_closed: bool,
}

struct Shared<T> {
    queue: Mutex<Queue<T>>,
    changed: Condvar,
}

/// Hands items to a thread that puts them into an `S`.
pub(super) struct Writer<T, S> {
    shared: Arc<Shared<T>>,
    thread: Option<JoinHandle<S>>,
}

impl<T> Shared<T> {
    fn lock(&self) -> MutexGuard<'_, Queue<T>> {
        lock(&self.queue)
    }

    fn serve(&self, mut write: impl FnMut(T)) {
        let mut queue = self.lock();
        while !queue.is_closed || !queue.items.is_empty() {
            let items = std::mem::take(&mut queue.items);
            let count = items.len();
            if count == 0 {
                queue.is_asleep = true;
                queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            drop(queue);
            items.into_iter().for_each(&mut write);
            queue = self.lock();
            queue.unwritten -= count;
            self.changed.notify_all();
            let pause = self.changed.wait_timeout_while(queue, GATHER, |queue| !queue.is_closed);
            queue = pause.unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

impl<T: Send + 'static, S: Send + 'static> Writer<T, S> {
    pub fn start(mut sink: S, write: fn(&mut S, T)) -> io::Result<Self> {
        let queue = Queue { items: Vec::new(), unwritten: 0, is_asleep: false, is_closed: false };
        let shared = Arc::new(Shared { queue: Mutex::new(queue), changed: Condvar::new() });
        // Neither a handler of the host's nor SIGPIPE may meet this thread.
        let (own, _blocked) = (shared.clone(), SignalsBlocked::new());
        let thread = std::thread::Builder::new().name("pool-writer".into()).spawn(move || {
            own.serve(|item| write(&mut sink, item));
            sink
        })?;
        Ok(Self { shared, thread: Some(thread) })
    }

    /// Never waits. False if `limit` items are unwritten, and this one is dropped.
    pub fn send(&self, item: T, limit: usize) -> bool {
        let mut queue = self.shared.lock();
        let has_room = queue.unwritten < limit;
        if has_room {
            queue.items.push(item);
            queue.unwritten += 1;
        }
        if std::mem::take(&mut queue.is_asleep) {
            self.shared.changed.notify_all();
        }
        has_room
    }

    /// Waits until all is written, and returns the sink.
    pub fn finish(mut self) -> Option<S> {
        let thread = self.thread.take();
        drop(self);
        thread?.join().ok()
    }
}

impl<T, S> Drop for Writer<T, S> {
    fn drop(&mut self) {
        self.shared.lock().is_closed = true;
        self.shared.changed.notify_all();
    }
}

/// The pool's way to standard error. Its thread starts with the first text.
#[derive(Default)]
pub(super) struct Stderr(Option<Writer<String, ()>>);

impl Stderr {
    /// Never waits, unless no thread can be had.
    pub fn write(&mut self, text: String) {
        if self.0.is_none() {
            self.0 = Writer::start((), |(), text: String| sys::write_stderr(&text)).ok();
        }
        match &self.0 {
            Some(writer) => _ = writer.send(text, MAX_TEXTS),
            None => sys::write_stderr(&text),
        }
    }

    pub fn is_behind(&self) -> bool {
        self.0.as_ref().is_some_and(|writer| writer.shared.lock().unwritten > 0)
    }

    /// A function that waits until all is written, but for no longer than this.
    pub fn catch_up(&self, patience: Duration) -> impl FnOnce() + use<> {
        let shared = self.0.as_ref().map(|writer| writer.shared.clone());
        move || {
            if let Some(shared) = shared {
                let is_behind = |queue: &mut Queue<String>| queue.unwritten > 0;
                drop(shared.changed.wait_timeout_while(shared.lock(), patience, is_behind));
            }
        }
    }

    pub fn finish(self) {
        self.0.and_then(Writer::finish);
    }
}
