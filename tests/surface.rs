//! The record of the crate's public items. It does not compile if one goes away or changes its
//! type. An addition does no harm.

use std::ffi::OsString;
use std::fmt::{Debug, Display};
use std::os::fd::{BorrowedFd, RawFd};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use pool::{
    Batch, Command, Elastic, Error, Event, EventHandler, EventKind, Events, Gearman, Handler,
    JobOptions, Language, Lines, Options, Outcome, Pool, Routine, Script, ServiceOptions, Split,
    Stats, Status, Statuses, Stop, Worker,
};

type Res<T = ()> = Result<T, Error>;
type Wait = Option<Duration>;

macro_rules! items {
    ($($item:expr => $type:ty;)*) => { $(let _: $type = $item;)* };
}

macro_rules! fields {
    ($($owner:ty { $($name:ident: $type:ty),* $(,)? })*) => {
        $($(let _: fn($owner) -> $type = |owner| owner.$name;)*)*
    };
}

macro_rules! variants {
    ($($owner:ty { $($pattern:pat),* $(,)? })*) => {
        $($(let _ = |value: $owner| matches!(value, $pattern);)*)*
    };
}

macro_rules! traits {
    ($($($owner:ty),+ => ($($bounds:tt)*);)*) => {
        $({
            fn has<T: $($bounds)*>() {}
            $(has::<$owner>();)*
        })*
    };
}

#[test]
#[allow(clippy::type_complexity)]
fn the_public_items_compile() {
    items! {
        Pool::spawn => fn(Options) -> Res<Pool>;
        Pool::submit => fn(&Pool, &[u8], &JobOptions) -> Res<u64>;
        Pool::run => fn(&Pool, &Command, &JobOptions) -> Res<u64>;
        Pool::fork => fn(&Pool, &dyn Fn(&mut Worker), &JobOptions) -> Res<u64>;
        Pool::reject => fn(&Pool, Option<u64>, String, &JobOptions) -> Res<u64>;
        Pool::release => fn(&Pool) -> Res;
        Pool::poll => fn(&Pool, Option<u64>, Wait) -> Res;
        Pool::reap => fn(&Pool, Option<u64>, Wait) -> Res<Outcome>;
        Pool::cancel => fn(&Pool, u64) -> Res;
        Pool::cancel_all => fn(&Pool) -> Res;
        Pool::fd => fn(&Pool) -> Res<BorrowedFd>;
        Pool::map_open => fn(&Pool, &JobOptions, bool) -> Res<u64>;
        Pool::map_feed => fn(&Pool, u64, std::iter::Once<&'static [u8]>, bool) -> Res;
        Pool::map_next => fn(&Pool, u64, Wait) -> Res<Batch>;
        Pool::run_each => fn(&Pool, &Command, usize, &JobOptions, bool) -> Res<u64>;
        Pool::map_lines => fn(&Pool, u64, &Lines) -> Res;
        Pool::map_pause => fn(&Pool, u64, bool) -> Res;
        Pool::map_close => fn(&Pool, u64) -> Res;
        Pool::shutdown => fn(&Pool, Wait) -> Res;
        Pool::resize => fn(&Pool, usize) -> Res;
        Pool::replace => fn(&Pool) -> Res;
        Pool::ready => fn(&Pool, Wait) -> Res;
        Pool::stats => fn(&Pool) -> Res<Stats>;
        Pool::graph => fn(&Pool) -> Res<String>;
        Pool::next_event => fn(&Pool, Wait) -> Res<Event>;
        Pool::answer => fn(&Pool, u64, Result<&[u8], &str>) -> Res;
        Pool::serve => fn(&Pool, &ServiceOptions) -> Res;
        Pool::join => fn(&Pool, Wait) -> Res;
        Pool::reserve => fn(&Pool, &JobOptions) -> Res<u64>;
        Pool::next_split => fn(&Pool, Wait) -> Res<u64>;
        Pool::split => fn(&Pool, u64) -> Res<Split>;
        Pool::signal => fn(&Pool, u64, i32, bool, Duration) -> Res;

        Worker::next_call => for<'a> fn(&'a mut Worker<'static>) -> Option<&'a [u8]>;
        Worker::reply => fn(&mut Worker<'static>, &[u8]) -> Res;
        Worker::fail => fn(&mut Worker<'static>, &str, &[u8]) -> Res;
        Worker::slot => fn(&mut Worker<'static>) -> Res<u32>;
        Worker::deadline => fn(&mut Worker<'static>, Wait) -> Res;
        Worker::is_local => fn(&Worker<'static>) -> bool;
        Worker::is_trusted => fn(&Worker<'static>) -> bool;
        Worker::progress => fn(&mut Worker<'static>, &[u8]) -> Res;
        Worker::ask => for<'a> fn(&'a mut Worker<'static>, &[u8]) -> Res<&'a [u8]>;
        Worker::wait_readable => fn(&mut Worker<'static>, Option<BorrowedFd>, Wait) -> Res;
        pool::worker_main => fn(&Routine, Option<&dyn Fn() -> i32>) -> Error;
        pool::worker_abort => fn(&str) -> Error;
        Arc::new(|_: &mut Worker| ()) => Routine;
        Arc::new(|_: &Pool, _: Event| ()) => EventHandler;

        Outcome::job => fn(&Outcome) -> u64;
        Outcome::status => fn(&Outcome) -> Status;
        Outcome::value => fn(&Outcome) -> &[u8];
        Outcome::error => fn(&Outcome) -> Option<&str>;
        Outcome::exit_code => fn(&Outcome) -> Option<i32>;
        Outcome::signal => fn(&Outcome) -> Option<i32>;
        Outcome::core_dumped => fn(&Outcome) -> bool;
        Outcome::wall_time => fn(&Outcome) -> Duration;
        Outcome::cpu_time => fn(&Outcome) -> Duration;
        Outcome::peak_memory => fn(&Outcome) -> u64;
        Outcome::pid => fn(&Outcome) -> Option<i32>;
        Outcome::name => fn(&Outcome) -> Option<&str>;
        Event::outcome => fn(&Event) -> Option<&Outcome>;
        Outcome::attempts => fn(&Outcome) -> u32;
        Outcome::stdout => fn(&Outcome) -> &[u8];
        Outcome::stderr => fn(&Outcome) -> &[u8];
        Outcome::truncated => fn(&Outcome) -> bool;

        Event::value => fn(&Event) -> &[u8];
        Event::exit_code => fn(&Event) -> Option<i32>;
        Event::signal => fn(&Event) -> Option<i32>;
        Events::NONE => Events;
        Events::with => fn(Events, EventKind) -> Events;
        Events::contains => fn(Events, EventKind) -> bool;
        Statuses::NONE => Statuses;
        Statuses::with => fn(Statuses, Status) -> Statuses;
        Statuses::contains => fn(Statuses, Status) -> bool;
        Stats::finished => fn(&Stats, Status) -> u64;

        Command::new => fn([&'static str; 1]) -> Command<'static>;
        Gearman::new => fn([&'static str; 1], &'static str) -> Gearman;
        Script::new => fn(Language, &'static str) -> Script;
        Handler::Forked => fn(Routine) -> Handler;
        Handler::Script => fn(Script) -> Handler;
        Handler::Program => fn(Vec<OsString>) -> Handler;
    }

    fields! {
        Options {
            workers: usize, handler: Option<Handler>, max_queue: usize, max_value: usize,
            max_output: usize, start_timeout: Duration, stop: Stop, keep_fds: Vec<RawFd>,
            close_fds: bool, in_host: bool, fail_fast: bool, interruptible: bool,
            elastic: Option<Elastic>, spawn_interval: Option<Duration>, max_load: Option<f64>,
            min_free_memory: Option<u64>, jobs_per_worker: Option<u64>,
            max_worker_memory: Option<u64>, setup: Option<Routine>, teardown: Option<Routine>,
            events: Events, on_event: Option<EventHandler>, trace: Option<PathBuf>,
            progress_bar: bool, gearman: Option<Gearman>, rate: Option<f64>,
        }
        Elastic { min_workers: usize, spare_workers: usize, idle_timeout: Duration }
        Script {
            language: Language, code: OsString, setup: Option<OsString>, teardown: Option<OsString>,
            interpreter: Option<OsString>, lib: Vec<OsString>, raw: bool,
        }
        Gearman { servers: Vec<String>, queue: String, raw: bool }
        Stop { signal: i32, grace: Duration, final_signal: i32 }
        JobOptions {
            timeout: Option<Duration>, retries: u32, retry_on: Statuses, backoff: Duration,
            stop: Option<Stop>, no_wait: bool, name: Option<String>, labels: Vec<String>,
            after: Option<String>, hold: bool, delay: Option<Duration>, priority: i32,
            cpu_limit: Option<Duration>, memory_limit: Option<u64>, events: Events, capture: bool,
            expected_items: u64, filter: bool, rate: Option<f64>,
        }
        Command<'static> {
            argv: Vec<OsString>, env: Vec<(OsString, Option<OsString>)>, clear_env: bool,
            cwd: Option<PathBuf>, stdin: &'static [u8], daemon: bool,
            stdin_from: Option<pool::Stream>, stdout_to: Option<pool::Stream>,
            stderr_to: Option<pool::Stream>, merge_stderr: bool, prefix: Option<OsString>,
        }
        ServiceOptions {
            total: Option<u64>, backoff: Duration, drain_timeout: Duration,
            pid_file: Option<PathBuf>, handle_signals: bool, forward: Vec<i32>,
            forward_interval: Duration, gearman: Option<Gearman>, trust_objects: bool,
        }
        Lines {
            path: Option<PathBuf>, encoding: Option<String>, chunk_size: Option<u64>, cbor: bool,
            prefix: Vec<u8>,
        }
        Batch {
            values: Vec<u8>, sizes: Vec<usize>, indexes: Vec<u64>, failure: Option<(u64, Outcome)>,
            room: usize, failure_input: Vec<u8>, left_out: usize,
        }
        Event {
            kind: EventKind, job: u64, item: Option<(u64, u64)>, pid: i32, status: Status,
            question: u64,
        }
        Stats {
            workers: u64, running: u64, queued: u64, blocked: u64, submitted: u64, retries: u64,
            workers_started: u64, wall_time: Duration, cpu_time: Duration, failed_teardowns: u64,
            failed_reloads: u64,
        }
    }

    variants! {
        Status {
            Status::Ok, Status::Error, Status::Crashed, Status::Timeout, Status::Cancelled,
            Status::Skipped,
        }
        EventKind {
            EventKind::Start, EventKind::Finish, EventKind::WorkerStart,
            EventKind::WorkerEnd, EventKind::Progress, EventKind::Question, EventKind::Stdout,
            EventKind::Stderr, EventKind::Warning, EventKind::Retry,
        }
        Error {
            Error::TimedOut, Error::Empty, Error::Interrupted, Error::Closed, Error::Invalid(_),
            Error::Forked, Error::Unfit(_), Error::Refused(_), Error::Unreaped, Error::Internal(_),
            Error::TooLong(_),
            Error::Full { option: "", limit: 0, .. }, Error::Unknown { what: "", id: 0, .. },
            Error::TooLarge { size: 0, limit: 0, .. }, Error::System { action: "", source: _, .. },
        }
        Language { Language::Perl5, Language::Raku }
        Split { Split::Host { pid: 0, .. }, Split::Child(_) }
    }

    traits! {
        Pool, Options, JobOptions, Outcome, Event, Error => (Send + Sync);
        Error => (std::error::Error);
        Options, Handler => (Clone);
        Options, Batch => (Default);
        JobOptions, ServiceOptions, Command, Elastic, Stop, Stats => (Clone + Debug + Default);
        Outcome, Event, Script, Gearman => (Clone + Debug);
        Status, Statuses, EventKind, Events, Language => (Copy + Debug + Eq);
        Status => (Display);
        Statuses => (FromIterator<Status>);
    }
}
