//! The options that a pool gives to each of its jobs, and which kinds of job take which.

use std::borrow::Cow;

use super::{Command, DEFAULT_OPTIONS, Error, EventKind, JobOptions};

/// The options that may have a default, by their names in Perl and in `no_default`.
const NAMES: [&str; 20] = [
    "timeout",
    "retries",
    "retry_on",
    "backoff",
    "no_wait",
    "priority",
    "delay",
    "cpu_limit",
    "memory_limit",
    "capture",
    "env",
    "clear_env",
    "cwd",
    "stdin",
    "daemon",
    "stdin_from",
    "stdout_to",
    "stderr_to",
    "merge_stderr",
    "prefix",
];

/// The options for which a job keeps its own value, even one that asks for nothing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Own(u32);

impl Own {
    pub const NONE: Self = Self(0);

    pub fn with(self, name: &str) -> Result<Self, Error> {
        match NAMES.iter().position(|&known| known == name) {
            Some(index) => Ok(Self(self.0 | 1 << index)),
            None => Err(Error::invalid(format!(
                "no_default has {name:?}, which is not one of {}",
                NAMES.join(", ")
            ))),
        }
    }

    #[inline]
    fn has(self, name: &str) -> bool {
        self != Self::NONE && self.with(name).expect("it is in NAMES") == self
    }

    /// Gives `value` the default, unless it is set or the job's own.
    #[inline]
    fn fill<T: Clone + Default + PartialEq>(self, name: &str, value: &mut T, default: &T) {
        if *value == T::default() && !self.has(name) {
            value.clone_from(default);
        }
    }
}

/// What a pool's jobs have for the options that they do not set.
#[derive(Clone, Default)]
pub(crate) struct Defaults {
    job: Option<JobOptions>,
    /// With its input, which a `Command` only borrows.
    command: Option<(Command<'static>, Vec<u8>)>,
}

impl Defaults {
    pub fn new(job: JobOptions, command: Option<Command>) -> Result<Self, Error> {
        let own_things = [
            ("name", job.name.is_some()),
            ("labels", !job.labels.is_empty()),
            ("after", job.after.is_some()),
            ("hold", job.hold),
            ("user_data", job.user_data != 0),
            ("events", job.events != DEFAULT_OPTIONS.events),
            ("expected_items", job.expected_items != 0),
            ("filter", job.filter),
            ("rate", job.rate.is_some()),
            ("journal", job.journal.is_some()),
            ("journal_skip", job.journal_skip != 0),
            ("journal_tag", job.journal_tag != 0),
            ("argv", command.as_ref().is_some_and(|command| !command.argv.is_empty())),
        ];
        if let Some((name, _)) = own_things.into_iter().find(|&(_, is_set)| is_set) {
            return Err(Error::invalid(format!("{name} cannot be a default of all jobs")));
        }
        job.validate()?;
        if command.as_ref().is_some_and(|it| it.stdin_from.is_some() && !it.stdin.is_empty()) {
            return Err(Error::invalid("give only one of stdin and stdin_from"));
        }
        let job = JobOptions { own: Own::NONE, ..job };
        Ok(Self {
            job: (job != DEFAULT_OPTIONS).then_some(job),
            command: command.map(|it| (Command { stdin: &[], ..it }, it.stdin.into())),
        })
    }

    pub fn command_mut(&mut self) -> Option<&mut Command<'static>> {
        self.command.as_mut().map(|(command, _)| command)
    }

    /// The options of a call, a command or a map.
    #[inline]
    pub fn for_job<'a>(&'a self, options: &'a JobOptions) -> Cow<'a, JobOptions> {
        match &self.job {
            None => Cow::Borrowed(options),
            Some(defaults) if std::ptr::eq(options, &DEFAULT_OPTIONS) => Cow::Borrowed(defaults),
            Some(defaults) => Cow::Owned(merge(options, defaults)),
        }
    }

    /// A fork starts at once and only once.
    pub fn for_fork(&self, options: &JobOptions) -> JobOptions {
        let merged = self.for_job(options).into_owned();
        JobOptions { retries: options.retries, delay: options.delay, ..merged }
    }

    /// What holds for the calls that a service takes from a queue. Their callers retry them.
    pub fn for_served(&self) -> JobOptions {
        let &JobOptions { timeout, cpu_limit, memory_limit, stop, .. } =
            self.job.as_ref().unwrap_or(&DEFAULT_OPTIONS);
        JobOptions { timeout, cpu_limit, memory_limit, stop, ..JobOptions::DEFAULT }
    }

    pub fn for_command<'a>(
        &'a self,
        command: &'a Command<'a>,
        options: &JobOptions,
    ) -> Cow<'a, Command<'a>> {
        let Some((defaults, stdin)) = &self.command else { return Cow::Borrowed(command) };
        let (own, mut command) = (options.own, command.clone());
        if !own.has("env") {
            command.env.splice(..0, defaults.env.iter().cloned());
        }
        own.fill("clear_env", &mut command.clear_env, &defaults.clear_env);
        own.fill("cwd", &mut command.cwd, &defaults.cwd);
        own.fill("daemon", &mut command.daemon, &defaults.daemon);
        own.fill("prefix", &mut command.prefix, &defaults.prefix);
        // A job that says where a stream comes from or goes takes no default for that stream.
        if command.stdin.is_empty() && command.stdin_from.is_none() && !own.has("stdin") {
            command.stdin = stdin;
            own.fill("stdin_from", &mut command.stdin_from, &defaults.stdin_from);
        }
        if !options.events.contains(EventKind::Stdout) {
            own.fill("stdout_to", &mut command.stdout_to, &defaults.stdout_to);
        }
        if !options.events.contains(EventKind::Stderr)
            && command.stderr_to.is_none()
            && !command.merge_stderr
        {
            own.fill("stderr_to", &mut command.stderr_to, &defaults.stderr_to);
            own.fill("merge_stderr", &mut command.merge_stderr, &defaults.merge_stderr);
        }
        Cow::Owned(command)
    }
}

/// These options, with `defaults` for those that they do not set.
pub(crate) fn merge(options: &JobOptions, defaults: &JobOptions) -> JobOptions {
    let (own, mut job) = (options.own, options.clone());
    own.fill("timeout", &mut job.timeout, &defaults.timeout);
    own.fill("retries", &mut job.retries, &defaults.retries);
    own.fill("no_wait", &mut job.no_wait, &defaults.no_wait);
    own.fill("capture", &mut job.capture, &defaults.capture);
    own.fill("priority", &mut job.priority, &defaults.priority);
    own.fill("delay", &mut job.delay, &defaults.delay);
    own.fill("cpu_limit", &mut job.cpu_limit, &defaults.cpu_limit);
    own.fill("memory_limit", &mut job.memory_limit, &defaults.memory_limit);
    if job.retry_on == DEFAULT_OPTIONS.retry_on && !own.has("retry_on") {
        job.retry_on = defaults.retry_on;
    }
    if job.backoff == DEFAULT_OPTIONS.backoff && !own.has("backoff") {
        job.backoff = defaults.backoff;
    }
    job.stop = job.stop.or(defaults.stop);
    job
}
