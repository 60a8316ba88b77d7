//! A worker's side of the desk, at which it fetches the handles of its job, and hands in the
//! pipes of a call with `capture`.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::mem::ManuallyDrop;
use std::os::fd::OwnedFd;

use super::port::Port;
use crate::channel::full_fence;
use crate::channel::streams::Trail;
use crate::model::{Time, WorkerId};
use crate::sys::{self, FileId, Watch};

pub(super) struct Desk {
    /// The handler may close it and use its number, so it is checked first, and never closed.
    socket: ManuallyDrop<OwnedFd>,
    id: Option<FileId>,
}

impl Desk {
    pub fn new(socket: OwnedFd) -> Self {
        Self { id: FileId::of_open(&socket), socket: ManuallyDrop::new(socket) }
    }

    /// A worker that loses it in a job leaves, so only the loss in a setup fails a job.
    pub fn check(&self) -> io::Result<()> {
        if FileId::of_open(&*self.socket) != self.id {
            return Err(io::Error::other("the worker's setup has closed Pool's descriptors"));
        }
        Ok(())
    }
}

impl Port {
    /// The present job's trail, and its `count` handles.
    pub fn fetch_handles(&mut self, count: usize) -> io::Result<(Trail, Vec<File>)> {
        self.desk.check()?;
        let (ours, theirs) = sys::socket_pair()?;
        loop {
            let sent =
                sys::send_packet(&*self.desk.socket, &self.offer_id.to_ne_bytes(), &[&theirs]);
            full_fence();
            self.wake_supervisor();
            match sent {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.wait_for(Watch::write(Some(&*self.desk.socket)), Time::NEVER)?;
                }
                sent => break sent?,
            }
        }
        drop(theirs);
        while !self.wait_for(Watch::read(Some(&ours)), Time::NEVER)? {}
        let mut answer = [0; 128];
        let (size, fds) = sys::receive_packet(&ours, &mut answer)?;
        match postcard::from_bytes(&answer[..size]) {
            Ok(trail) if fds.len() == count => {
                Ok((trail, fds.into_iter().map(Into::into).collect()))
            }
            // The kernel drops the descriptors for which a receiver has no room.
            _ => Err(io::Error::from_raw_os_error(libc::EMFILE)),
        }
    }

    /// Sends the host the pipes for the next call. Its answer comes through the mailbox.
    pub fn hand_in(&mut self, worker: WorkerId, pipes: &[File; 2]) -> io::Result<()> {
        let request = [&worker.to_ne_bytes()[..], &[0]].concat();
        loop {
            let sent = sys::send_packet(&*self.desk.socket, &request, pipes);
            self.tell_host(true);
            match sent {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    _ = sys::poll(&mut [Watch::write(Some(&*self.desk.socket))], Time::NEVER, None)
                }
                sent => return sent,
            }
        }
    }

    /// Sleeps once, and tells whether `watch` is ready. It fails if the command is to stop.
    pub fn wait_for(&self, watch: Watch, until: Time) -> io::Result<bool> {
        if self.is_interrupted() {
            return Err(io::Error::other("the job was stopped"));
        }
        let mut watches = [watch, Watch::read(Some(&self.bell))];
        let _ = sys::poll(&mut watches, until, None);
        if watches[1].is_ready() {
            self.bell.clear();
        }
        Ok(watches[0].is_ready())
    }
}
