//! The progress bar on standard error.
//!
//! Jobs write to the terminal unseen by the pool. So the bar takes the last row, lets only the rows
//! above it scroll, and puts the cursor back. Where that cannot be done, it prints whole lines.

use std::io::{IsTerminal, stderr};
use std::time::Duration;

use crate::channel::control::clear_bar;
use crate::model::Time;
use crate::sys;

const FRAME: Duration = Duration::from_millis(100);
/// The pause between plain lines grows from the first of these to the second.
const LINE_PAUSES: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));
const WIDTH: u64 = 24;

pub(super) struct Bar {
    /// What it shows: finished jobs, and all jobs.
    shown: (u64, u64),
    /// How many of those a journal had. They say nothing of the pace.
    pub skipped: u64,
    /// The time for which there were unfinished jobs.
    busy: Duration,
    /// When it was last drawn, as long as it moves.
    drawn_at: Option<Time>,
    has_row: bool,
    is_dumb: bool,
    /// At how much of `busy` the next plain line is due.
    next_line: Duration,
}

impl Bar {
    /// `None` unless standard error is a terminal.
    pub fn new() -> Option<Self> {
        stderr().is_terminal().then_some(Self {
            shown: (0, 0),
            skipped: 0,
            busy: Duration::ZERO,
            drawn_at: None,
            has_row: false,
            is_dumb: std::env::var_os("TERM").is_some_and(|name| name == "dumb"),
            next_line: Duration::ZERO,
        })
    }

    /// Whether it stands still although there is news. Tells so once.
    #[inline]
    pub fn needs_waking(&mut self, progress: (u64, u64)) -> bool {
        let is_stale = self.drawn_at.is_none() && progress != self.shown;
        if is_stale {
            self.drawn_at = Some(sys::now());
        }
        is_stale
    }

    /// Whether it has the terminal's last row.
    pub fn has_row(&self) -> bool {
        self.has_row
    }

    /// When to try again, if the terminal has yet to take the last frame.
    pub fn put_off(&self, now: Time) -> Time {
        self.drawn_at.map_or(Time::NEVER, |_| now + FRAME)
    }

    /// The text to write, if any is due, and when the next frame is. It hides from a prompt.
    pub fn frame(
        &mut self,
        progress: (u64, u64),
        has_prompt: bool,
        now: Time,
    ) -> (Option<String>, Time) {
        let Some(drawn_at) = self.drawn_at else { return (None, Time::NEVER) };
        if now < drawn_at + FRAME {
            return (None, drawn_at + FRAME);
        }
        self.busy += now.since(drawn_at);
        self.shown = progress;
        self.drawn_at = (progress.0 < progress.1).then_some(now);
        let is_in_background =
            sys::foreground_of(stderr()).is_some_and(|group| Some(group) != sys::group_of(0));
        let text = match self.size() {
            _ if has_prompt || is_in_background || self.drawn_at.is_none() => self.clear(true),
            Some((rows, columns)) => Some(self.in_last_row(rows, columns)),
            None => self.as_plain_line(),
        };
        (text, self.drawn_at.map_or(Time::NEVER, |_| now + FRAME))
    }

    /// The text that leaves the final count on the screen. `has_keeper` is false if that was killed.
    pub fn last_frame(
        mut self,
        progress: (u64, u64),
        has_keeper: bool,
        now: Time,
    ) -> Option<String> {
        self.busy += self.drawn_at.map_or(Duration::ZERO, |drawn_at| now.since(drawn_at));
        self.shown = progress;
        // A row of spaces wraps, and so begins a new line, only behind an unfinished one.
        let fresh_line = self.size().map(|(_, columns)| " ".repeat(columns) + "\r");
        let start = self.clear(has_keeper).unwrap_or_default() + &fresh_line.unwrap_or_default();
        (progress.1 > 0).then(|| start + &self.line() + "\n")
    }

    /// The rows and columns of a terminal that can spare a row.
    fn size(&self) -> Option<(u16, usize)> {
        let (rows, columns) = sys::size_of_terminal(stderr());
        (rows > 2 && columns > 0 && !self.is_dumb).then_some((rows, columns.into()))
    }

    /// Each frame takes the row anew, as a resize or the keeper may have given it back.
    fn in_last_row(&mut self, rows: u16, columns: usize) -> String {
        self.has_row = true;
        let line = self.line();
        let line = &line[line.len().saturating_sub(columns - 1)..];
        // With the whole screen scrolling, a step down and up again gets the cursor off that row.
        let make_room = "\x1b7\x1b[r\x1b8\x1bD\x1bM";
        format!("{make_room}\x1b7\x1b[1;{}r\x1b[{rows};1H{line}\x1b[K\x1b8", rows - 1)
    }

    fn as_plain_line(&mut self) -> Option<String> {
        (self.busy >= self.next_line).then(|| {
            self.next_line = self.busy + self.busy.clamp(LINE_PAUSES.0, LINE_PAUSES.1);
            self.line() + "\n"
        })
    }

    /// Gives up the last row. On the controlling terminal the keeper clears it: only it knows
    /// whether it has done so already, for a prompt or a stop, and other text is there by now.
    fn clear(&mut self, has_keeper: bool) -> Option<String> {
        let is_keepers = has_keeper && sys::foreground_of(stderr()).is_some();
        let is_due = std::mem::take(&mut self.has_row) && !is_keepers;
        is_due.then(|| clear_bar(sys::size_of_terminal(stderr()).0))
    }

    fn line(&self) -> String {
        let (done, total) = self.shown;
        let share =
            |of: u64| (u128::from(done) * u128::from(of) / u128::from(total.max(1))) as usize;
        let rate = done.saturating_sub(self.skipped) as f64 / self.busy.as_secs_f64().max(1e-3);
        let left = match (total - done) as f64 / rate {
            seconds if seconds < 1e7 => {
                let seconds = seconds.ceil() as u64;
                format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
            }
            _ => "?".into(),
        };
        let bar = format!("{:<1$}", "#".repeat(share(WIDTH)), WIDTH as usize);
        format!("[{bar}] {:3}% {done}/{total} {rate:.1}/s {left} left", share(100))
    }
}
