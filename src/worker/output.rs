//! One of a command's output streams, on its way to the host, whole or line by line, or to a file.

use std::fs::File;
use std::io::{self, Read};
use std::time::Duration;

use super::port::Port;
use super::sink::Sink;
use crate::channel::message::{Kind, MAX_TEXT};
use crate::model::Time;
use crate::sys::{self, Watch};

/// How long a line that is being redrawn waits for the byte that tells whether `\r` ends it.
pub(crate) const HOLD: Duration = Duration::from_millis(500);

pub(super) struct Output<'a> {
    /// `None` once it has ended, or if the command writes elsewhere.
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
    due: Time,
    /// It takes the host's place.
    pub sink: Option<Box<Sink>>,
    pub prefix: Option<&'a [u8]>,
    /// The present line has its prefix.
    is_marked: bool,
}

impl Output<'_> {
    pub fn new(pipe: Option<File>, kind: Kind, allowance: usize, wants_lines: bool) -> Self {
        Self {
            pipe,
            kind,
            allowance,
            is_cut: false,
            size: 0,
            lines: wants_lines.then(Lines::default),
            due: Time::NEVER,
            sink: None,
            prefix: None,
            is_marked: false,
        }
    }

    /// Whether its file has yet to take some bytes. The command has to wait for that.
    pub fn is_behind(&self) -> bool {
        self.sink.as_ref().is_some_and(|sink| sink.is_behind())
    }

    /// What to sleep on, and until when.
    pub fn next_look(&self) -> (Watch, Time) {
        match &self.sink {
            Some(sink) if sink.is_behind() => (sink.watch(), sink.due),
            _ => (Watch::read(self.pipe.as_ref()), self.due),
        }
    }

    /// Takes in one chunk, and tells whether there may be more at once.
    pub fn pump(&mut self, port: &mut Port, buffer: &mut [u8]) -> bool {
        let size = match self.pipe.as_ref().map(|mut pipe| pipe.read(buffer)) {
            Some(Ok(size @ 1..)) => size,
            Some(Err(error)) if error.kind() == io::ErrorKind::WouldBlock => return false,
            _ => {
                self.close(port);
                return false;
            }
        };
        self.size += size as u64;
        match self.prefix {
            Some(prefix) => self.pass_marked(port, prefix, &buffer[..size]),
            None => self.pass(port, &buffer[..size]),
        }
        true
    }

    fn pass_marked(&mut self, port: &mut Port, prefix: &[u8], bytes: &[u8]) {
        let mut marked = Vec::with_capacity(2 * bytes.len());
        for part in bytes.split_inclusive(|&byte| byte == b'\n') {
            if !std::mem::replace(&mut self.is_marked, !part.ends_with(b"\n")) {
                marked.extend_from_slice(prefix);
            }
            marked.extend_from_slice(part);
        }
        marked.chunks(MAX_TEXT).for_each(|chunk| self.pass(port, chunk));
    }

    fn pass(&mut self, port: &mut Port, bytes: &[u8]) {
        if let Some(sink) = &mut self.sink {
            sink.push(bytes);
        } else if let Some(lines) = &mut self.lines {
            lines.take(bytes, |line| port.report_event(self.kind, line));
            self.due = if lines.is_redrawn() { sys::now() + HOLD } else { Time::NEVER };
        } else {
            let kept = bytes.len().min(self.allowance);
            self.allowance -= kept;
            self.is_cut |= kept < bytes.len();
            if kept > 0 {
                port.send(self.kind, &bytes[..kept]);
            }
        }
    }

    /// Reads no more. A line that has a prefix gets its end, so that no other continues it.
    pub fn close(&mut self, port: &mut Port) {
        self.pipe = None;
        if std::mem::take(&mut self.is_marked) {
            self.pass(port, b"\n");
        }
    }

    /// Writes what its file takes at once. If that fails, so does the command's next write.
    pub fn write_out(&mut self) {
        let Some(sink) = &mut self.sink else { return };
        sink.advance();
        if sink.failure.is_some() {
            self.pipe = None;
        }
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
pub(crate) struct Lines {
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
    pub fn take(&mut self, bytes: &[u8], mut pass: impl FnMut(&[u8])) {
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
    pub fn is_redrawn(&self) -> bool {
        let was_drawn = self.last_end == End::Return || self.line.starts_with(b"\r");
        self.has_text() && (was_drawn || (self.line.ends_with(b"\r") && self.last_end != End::Both))
    }

    pub fn end(&mut self, pass: impl FnOnce(&[u8])) {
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
