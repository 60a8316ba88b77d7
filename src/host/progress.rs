//! The progress bar on standard error.

use std::io::IsTerminal;
use std::time::Duration;

use crate::model::Time;
use crate::sys;

const FRAME: Duration = Duration::from_millis(100);
const WIDTH: u64 = 24;

pub(super) struct Bar {
    /// What it shows: finished jobs, and all jobs.
    shown: (u64, u64),
    /// The time for which there were unfinished jobs.
    busy: Duration,
    /// When it was last drawn, as long as it moves.
    drawn_at: Option<Time>,
}

impl Bar {
    /// `None` unless standard error is a terminal.
    pub fn new() -> Option<Self> {
        std::io::stderr().is_terminal().then_some(Self {
            shown: (0, 0),
            busy: Duration::ZERO,
            drawn_at: None,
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

    /// The text to write, if a frame is due, and when the next one is.
    pub fn frame(&mut self, progress: (u64, u64), now: Time) -> (Option<String>, Time) {
        let Some(drawn_at) = self.drawn_at else { return (None, Time::NEVER) };
        if now < drawn_at + FRAME {
            return (None, drawn_at + FRAME);
        }
        self.busy += now.since(drawn_at);
        self.shown = progress;
        self.drawn_at = (progress.0 < progress.1).then_some(now);
        // The cursor goes back, so that whatever the host prints next covers the bar.
        (Some(self.line() + "\r"), self.drawn_at.map_or(Time::NEVER, |_| now + FRAME))
    }

    /// The text that leaves the final count on the screen.
    pub fn last_frame(mut self, progress: (u64, u64), now: Time) -> Option<String> {
        self.busy += self.drawn_at.map_or(Duration::ZERO, |drawn_at| now.since(drawn_at));
        self.shown = progress;
        (progress.1 > 0).then(|| self.line() + "\n")
    }

    fn line(&self) -> String {
        let (done, total) = self.shown;
        let share =
            |of: u64| (u128::from(done) * u128::from(of) / u128::from(total.max(1))) as usize;
        let rate = done as f64 / self.busy.as_secs_f64().max(1e-3);
        let left = match (total - done) as f64 / rate {
            seconds if seconds < 1e7 => {
                let seconds = seconds.ceil() as u64;
                format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
            }
            _ => "?".into(),
        };
        let bar = format!("{:<1$}", "#".repeat(share(WIDTH)), WIDTH as usize);
        format!("\r[{bar}] {:3}% {done}/{total} {rate:.1}/s {left} left\x1b[K", share(100))
    }
}
