//! A socket that carries the messages of `control`, and descriptors with them.

use std::collections::VecDeque;
use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::control::{MAX_REASON, encode};
use crate::model::Time;
use crate::sys::{self, Watch};

/// The other end of a `Line` is closed.
pub(crate) struct Gone;

/// One end of a socket that sends `S` and receives `R`. It never blocks unless asked to.
pub(crate) struct Line<S, R> {
    socket: OwnedFd,
    unsent: VecDeque<(Vec<u8>, Vec<OwnedFd>)>,
    buffer: Vec<u8>,
    types: PhantomData<fn(S) -> R>,
}

impl<S: Serialize, R: DeserializeOwned> Line<S, R> {
    pub fn new(socket: OwnedFd) -> Self {
        Self {
            socket,
            unsent: VecDeque::new(),
            buffer: vec![0; 2 * MAX_REASON],
            types: PhantomData,
        }
    }

    /// Sends, or keeps the message for `flush`. If the peer is gone, `receive` says so.
    pub fn send(&mut self, message: &S, fds: Vec<OwnedFd>) {
        self.unsent.push_back((encode(message), fds));
        self.flush();
    }

    /// Sends, and waits until the message is out.
    pub fn send_now(&mut self, message: &S, fds: Vec<OwnedFd>) {
        self.send(message, fds);
        while self.is_backed_up() {
            let _ = sys::poll(&mut [Watch::write(Some(&self.socket))], Time::NEVER, None);
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        while let Some((bytes, fds)) = self.unsent.front() {
            match sys::send_packet(&self.socket, bytes, fds) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                // Too many descriptors are in flight. The peer reports that they are missing.
                Err(error) if error.raw_os_error() == Some(libc::ETOOMANYREFS) => {
                    self.unsent[0].1.clear()
                }
                _ => _ = self.unsent.pop_front(),
            }
        }
    }

    pub fn is_backed_up(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn watch(&self) -> Watch {
        Watch::read(Some(&self.socket)).or_write(self.is_backed_up())
    }

    pub fn receive(&mut self) -> Result<Option<(R, Vec<OwnedFd>)>, Gone> {
        match sys::receive_packet(&self.socket, &mut self.buffer) {
            Ok((0, _)) => Err(Gone),
            Ok((size, fds)) => {
                Ok(Some((postcard::from_bytes(&self.buffer[..size]).or(Err(Gone))?, fds)))
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            // A peer that left messages unread resets the socket once; its own are still there.
            Err(error) if error.kind() == io::ErrorKind::ConnectionReset => self.receive(),
            Err(_) => Err(Gone),
        }
    }

    /// Waits for the next message.
    pub fn receive_now(&mut self) -> Result<(R, Vec<OwnedFd>), Gone> {
        loop {
            if let Some(message) = self.receive()? {
                return Ok(message);
            }
            let _ = sys::poll(&mut [Watch::read(Some(&self.socket))], Time::NEVER, None);
        }
    }
}

impl<S, R> AsFd for Line<S, R> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
