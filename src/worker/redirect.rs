//! Opens a command's streams for one attempt, and undoes what the attempt before did to them.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, IsTerminal, Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use super::port::Port;
use super::sink::{Pauses, Sink};
use crate::channel::control::encode;
use crate::channel::launch::Launch;
use crate::channel::message::Kind;
use crate::channel::streams::{NAMES, Target, Trail};
use crate::model::describe;
use crate::sys::{self, FileId, Watch};

/// Where one of the two outputs goes.
#[derive(Default)]
pub(super) enum Destination {
    #[default]
    Host,
    /// The command writes there itself.
    Direct(File),
    Sink(Box<Sink>),
    /// Where standard output goes.
    Merged,
}

#[derive(Default)]
pub(super) struct Streams {
    pub input: Option<File>,
    pub outputs: [Destination; 2],
    /// The files of the direct outputs, other than the likes of /dev/null.
    pub direct: Vec<FileId>,
    pub trail: Trail,
}

struct Opened<'a> {
    index: usize,
    target: &'a Target,
    file: File,
    about: Metadata,
}

/// A stream as an error names it.
pub(super) fn title(launch: &Launch, index: usize) -> String {
    match &launch.streams[index] {
        Some(Target::Path(path)) => format!("{} '{}'", NAMES[index], Path::new(path).display()),
        _ => format!("the handle in {}", NAMES[index]),
    }
}

impl Streams {
    pub fn open(launch: &Launch, port: &mut Port) -> Result<Self, String> {
        let mut streams = Self::default();
        if launch.merges_stderr {
            streams.outputs[1] = Destination::Merged;
        }
        if launch.streams.iter().all(Option::is_none) {
            return Ok(streams);
        }
        let cannot = |verb, index, error: io::Error| {
            format!("cannot {verb} {}: {}", title(launch, index), describe(&error))
        };
        let is_handle = |target: &&Target| matches!(target, Target::Handle { .. });
        let mut handles = Vec::new();
        if let count @ 1.. = launch.streams.iter().flatten().filter(is_handle).count() {
            (streams.trail, handles) = port.fetch_handles(count).map_err(|error| {
                format!("cannot pass the command its handles: {}", describe(&error))
            })?;
        }
        let mut open = |index: usize| -> Result<Option<Opened>, String> {
            let Some(target) = &launch.streams[index] else { return Ok(None) };
            let file = match target {
                Target::Path(path) => open_path(&launch.way_to(path), index > 0, port),
                Target::Handle { .. } => Ok(handles.remove(0)),
            };
            let opened = file.and_then(|file| match file.metadata()? {
                about if about.is_dir() => Err(io::Error::from_raw_os_error(libc::EISDIR)),
                about => Ok(Some(Opened { index, target, file, about })),
            });
            opened.map_err(|error| cannot("open", index, error))
        };
        // Nothing is emptied until all are open, and are known not to be the input.
        let (input, mut outputs) = (open(0)?, [open(1)?, open(2)?]);
        if let Some(input) = input {
            let is_input = |it: &&Opened| it.about.is_file() && it.is_same_place(&input);
            if let Some(output) = outputs.iter().flatten().find(is_input) {
                let [input, output] = [0, output.index].map(|index| title(launch, index));
                return Err(format!(
                    "{input} and {output} are one file, so the input would be lost"
                ));
            }
            streams.set_input(input, launch).map_err(|error| cannot("rewind", 0, error))?;
        }
        if matches!(&outputs, [Some(out), Some(err)] if out.is_same_place(err)) {
            // A handle comes before a path, which would be emptied under it.
            let errors = outputs[1].take();
            if !outputs[0].as_ref().is_some_and(|out| is_handle(&out.target)) {
                outputs[0] = errors;
            }
            streams.outputs[1] = Destination::Merged;
        }
        for (slot, output) in outputs.into_iter().enumerate() {
            let Some(output) = output else { continue };
            let emptied = streams.set_output(slot, output, launch);
            emptied.map_err(|error| cannot("empty", slot + 1, error))?;
        }
        if launch.has_retries {
            streams.trail.has_run = true;
            port.send(Kind::Trail, &encode(&streams.trail));
        }
        Ok(streams)
    }

    fn set_input(&mut self, mut input: Opened, launch: &Launch) -> io::Result<()> {
        let kind = input.about.file_type();
        self.trail.is_input_spent = kind.is_fifo() || kind.is_socket();
        let can_seek = kind.is_file() || kind.is_block_device();
        if launch.has_retries && can_seek && matches!(input.target, Target::Handle { .. }) {
            let start = self.trail.input_start.map_or(SeekFrom::Current(0), SeekFrom::Start);
            self.trail.input_start = Some(input.file.seek(start)?);
        }
        self.input = Some(input.file);
        Ok(())
    }

    fn set_output(&mut self, slot: usize, mut output: Opened, launch: &Launch) -> io::Result<()> {
        let (is_stored, has_prefix) = (output.about.is_file(), launch.prefix.is_some());
        let is_device = output.about.file_type().is_char_device();
        match *output.target {
            Target::Path(_) if is_stored && output.about.len() > 0 => output.file.set_len(0)?,
            Target::Handle { is_standard } if launch.has_retries => {
                let is_clean = output.take_back(self.trail.written[slot].take())?;
                // Nobody takes a screen, or a log with errors or marks in it, for the result.
                let is_result = slot == 0
                    && !(is_device || has_prefix)
                    && !matches!(self.outputs[1], Destination::Merged);
                self.trail.has_remains |= self.trail.has_run && is_result && !is_clean;
                if is_stored && !(is_standard || launch.daemon || sys::is_appending(&output.file)) {
                    let start = output.file.stream_position()?;
                    let is_at_end = start >= output.file.metadata()?.len();
                    self.trail.written[slot] = is_at_end.then_some((start, 0));
                }
            }
            _ => {}
        }
        // Only by counting the bytes can it be known later that no other writer's are among them.
        self.outputs[slot] = if has_prefix || self.trail.written[slot].is_some() {
            if is_stored && matches!(output.target, Target::Path(_)) {
                sys::set_appending(&output.file)?;
            }
            Destination::Sink(Sink::new(output.file, is_stored, has_prefix).into())
        } else {
            if !is_device || output.file.is_terminal() {
                self.direct.push(FileId::of(&output.about));
            }
            Destination::Direct(output.file)
        };
        Ok(())
    }
}

impl Opened<'_> {
    fn is_same_place(&self, other: &Self) -> bool {
        sys::is_same_place(&self.about, &other.about)
    }

    /// Removes what the last attempt wrote, unless others have written too. False if it stays.
    fn take_back(&mut self, written: Option<(u64, u64)>) -> io::Result<bool> {
        let Some((start, size)) = written else { return Ok(false) };
        let is_alone = (start..=start + size).contains(&self.file.metadata()?.len());
        if is_alone && size > 0 {
            self.file.set_len(start)?;
            self.file.seek(SeekFrom::Start(start))?;
        }
        Ok(is_alone || size == 0)
    }
}

/// Opens a path as a shell would, but the job can be stopped while a FIFO has no other end.
fn open_path(path: &Path, is_output: bool, port: &Port) -> io::Result<File> {
    let mut options = File::options();
    options.read(!is_output).write(is_output).create(is_output);
    options.custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
    let is_fifo = || fs::metadata(path).is_ok_and(|about| about.file_type().is_fifo());
    let mut pauses = Pauses::default();
    let file: File = loop {
        match options.open(path) {
            Err(error) if error.raw_os_error() == Some(libc::ENXIO) && is_fifo() => {}
            // A file server has a lease on it, and is about to give that up.
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            opened => break sys::above_stdio(opened?)?.into(),
        }
        port.wait_for(Watch::read(None::<&File>), pauses.next_end())?;
    };
    if !is_output && file.metadata()?.file_type().is_fifo() {
        // Until a writer has come, the command would read the end.
        while !sys::has_writer(&file)?
            && !port.wait_for(Watch::read(Some(&file)), pauses.next_end())?
        {}
    }
    sys::set_blocking(&file)?;
    Ok(file)
}
