//! One of a command's output streams, on its way to the host: whole, or line by line.

use std::fs::File;
use std::io::{self, Read};
use std::time::Duration;

use super::port::Port;
use crate::channel::message::{Kind, MAX_TEXT};
use crate::model::Time;
use crate::sys;

/// How long a line that is being redrawn waits for the byte that tells whether `\r` ends it.
const HOLD: Duration = Duration::from_millis(500);

pub(super) struct Output {
    pub pipe: Option<File>,
    kind: Kind,
    /// How many more bytes are kept.
    allowance: usize,
    pub is_cut: bool,
    /// How many bytes the command has written.
    pub size: u64,
    /// Only if the host wants lines.
    lines: Option<Lines>,
    /// When the unfinished line is passed on as it is.
    pub due: Time,
}

impl Output {
    pub fn new(pipe: File, kind: Kind, allowance: usize, wants_lines: bool) -> Self {
        let lines = wants_lines.then(Lines::default);
        Self { pipe: Some(pipe), kind, allowance, is_cut: false, size: 0, lines, due: Time::NEVER }
    }

    /// Passes on one chunk, and tells whether there may be more at once.
    pub fn pump(&mut self, port: &mut Port, buffer: &mut [u8]) -> bool {
        let size = match self.pipe.as_ref().map(|mut pipe| pipe.read(buffer)) {
            Some(Ok(size @ 1..)) => size,
            Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => return false,
            _ => {
                self.pipe = None;
                return false;
            }
        };
        self.size += size as u64;
        if let Some(lines) = &mut self.lines {
            lines.take(&buffer[..size], |line| port.report_event(self.kind, line));
            self.due = if lines.is_redrawn() { sys::now() + HOLD } else { Time::NEVER };
        } else {
            let kept = size.min(self.allowance);
            self.allowance -= kept;
            self.is_cut |= kept < size;
            if kept > 0 {
                port.send(self.kind, &buffer[..kept]);
            }
        }
        true
    }

    /// Passes on a redrawn line after which the command has gone quiet.
    pub fn catch_up(&mut self, port: &mut Port, buffer: &mut [u8]) {
        if self.due != Time::NEVER && sys::now() >= self.due && !self.pump(port, buffer) {
            self.end_line(port);
        }
    }

    pub fn end_line(&mut self, port: &mut Port) {
        self.due = Time::NEVER;
        if let Some(lines) = &mut self.lines {
            lines.end(|line| port.report_event(self.kind, line));
        }
    }
}

/// Cuts a stream into lines, which together are the stream. A line ends with `\n`, or with a `\r`
/// that has text before and after it.
#[derive(Default)]
struct Lines {
    /// The start of the next one.
    line: Vec<u8>,
    last_end: End,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum End {
    #[default]
    Newline,
    Return,
    Both,
}

impl Lines {
    fn take(&mut self, bytes: &[u8], mut pass: impl FnMut(&[u8])) {
        let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
        for part in bytes.split_inclusive(is_end) {
            if !is_end(&part[0]) && self.line.ends_with(b"\r") && self.has_text() {
                self.end(&mut pass);
            }
            self.line.extend_from_slice(part);
            if part.ends_with(b"\n") || self.line.len() >= MAX_TEXT {
                self.end(&mut pass);
            }
        }
    }

    fn has_text(&self) -> bool {
        self.line.iter().any(|&byte| byte != b'\r')
    }

    /// Whether the unfinished line looks like one that is drawn again and again. Where lines have
    /// ended with `\r\n`, a last `\r` is rather the half of one, at the end of the writer's buffer.
    fn is_redrawn(&self) -> bool {
        let was_drawn = self.last_end == End::Return || self.line.starts_with(b"\r");
        self.has_text() && (was_drawn || (self.line.ends_with(b"\r") && self.last_end != End::Both))
    }

    fn end(&mut self, pass: impl FnOnce(&[u8])) {
        self.last_end = match self.line[..] {
            [] => return,
            [.., b'\r', b'\n'] => End::Both,
            [.., b'\r'] => End::Return,
            _ => End::Newline,
        };
        pass(&self.line);
        self.line.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_do_not_depend_on_where_the_reads_end() {
        let expected = ["a\r\n", "\r1%\r", "2%\r\r\n", "\n", "\r\n", "b\r\r", "c\n", "d\r"];
        let stream = expected.concat();
        for size in 1..=stream.len() {
            let (mut lines, mut found) = (Lines::default(), Vec::new());
            let mut keep = |line: &[u8]| found.push(String::from_utf8_lossy(line).into_owned());
            stream.as_bytes().chunks(size).for_each(|chunk| lines.take(chunk, &mut keep));
            lines.end(keep);
            assert_eq!(found, expected, "in reads of {size}");
        }
    }

    #[test]
    fn only_a_redrawn_line_is_passed_on_unfinished() {
        let is_redrawn = |stream: &str| {
            let mut lines = Lines::default();
            lines.take(stream.as_bytes(), |_| ());
            lines.is_redrawn()
        };
        assert!(["1%\r", "\r1%", "1%\r2%", "a\r\n1%\r2%\r"].into_iter().all(is_redrawn));
        assert!(!["half", "a\r\nb\r", "\r", "1%\r\nhalf"].into_iter().any(is_redrawn));
    }
}
