//! The line to one job server: connecting with back-off, and traffic that never blocks.

use std::io::{self, Read};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use super::Bounds;
use super::envelope::OVERHEAD;
use super::packet::{self, Garbled, Packet, Parser};
use super::patience::{Silence, Verdict, answer_time};
use crate::model::{Time, describe, split_address};
use crate::sys::{self, Bell, Watch};

const CONNECT_TIME: Duration = Duration::from_secs(5);
const PAUSES: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(5));

/// How much is read in one round, so that the pool's other work gets its turn.
const READS: usize = 16;

enum Stage {
    Down {
        retry_at: Time,
    },
    /// Looking a name up can block, so another thread does it.
    Connecting(Receiver<io::Result<TcpStream>>, Arc<Bell>),
    Up(TcpStream, Parser),
}

/// What became of a connection.
#[derive(PartialEq, Eq)]
pub(super) enum Change {
    None,
    Opened,
    Lost,
}

pub(super) struct Connection {
    pub address: String,
    stage: Stage,
    /// Requests to send.
    pub out: Vec<u8>,
    sent: usize,
    /// How many bytes the socket has been given in all.
    flushed: u64,
    silence: Silence,
    patience: Duration,
    pause: Duration,
    limit: usize,
    /// Why it is not up.
    pub trouble: String,
}

impl Connection {
    pub fn new(address: &str, bounds: Bounds) -> Self {
        Self {
            address: address.into(),
            stage: Stage::Down { retry_at: Time(0) },
            out: Vec::new(),
            sent: 0,
            flushed: 0,
            silence: Silence::Harmless,
            patience: bounds.patience,
            pause: PAUSES.0,
            limit: bounds.max_value + OVERHEAD,
            trouble: "no answer".into(),
        }
    }

    pub fn is_up(&self) -> bool {
        matches!(self.stage, Stage::Up(..))
    }

    pub fn unsent(&self) -> usize {
        self.out.len() - self.sent
    }

    /// Connects if it is `wanted`, and passes each packet that has come to `handle`.
    pub fn receive(
        &mut self,
        wanted: bool,
        mut handle: impl FnMut(Packet, &mut Vec<u8>) -> Result<(), Garbled>,
    ) -> Change {
        let result = match &mut self.stage {
            Stage::Down { retry_at } if wanted && sys::now() >= *retry_at => self.connect(),
            Stage::Down { .. } => Ok(()),
            Stage::Connecting(receiver, _) => match receiver.try_recv() {
                Err(_) => Ok(()),
                Ok(Err(error)) => Err(error),
                Ok(Ok(stream)) => {
                    self.stage = Stage::Up(stream, Parser::new(self.limit));
                    self.trouble = "it took the connection, but does not answer".into();
                    return Change::Opened;
                }
            },
            Stage::Up(stream, parser) => read(stream, parser, &mut self.silence, |packet| {
                // Only a peer that speaks the protocol earns a quick reconnect.
                self.pause = PAUSES.0;
                handle(packet, &mut self.out)
            }),
        };
        self.note(result)
    }

    /// Asks for an answer, which shows that the server is alive.
    pub fn probe(&mut self) {
        packet::write(&mut self.out, packet::ECHO_REQ, &[], &[b"pool"]);
    }

    /// Sends what the socket takes. A silent server that `is_awaited` is probed, and then given up.
    /// With `retracts`, it never gets what was still on its way then.
    pub fn tend(&mut self, is_awaited: bool, retracts: bool) -> Change {
        let (Stage::Up(stream, _), true) = (&self.stage, is_awaited) else {
            self.silence = Silence::Harmless;
            return self.flush();
        };
        let (limit, written) = (answer_time(self.patience), self.flushed + self.unsent() as u64);
        let delivered = || self.flushed.saturating_sub(sys::undelivered(stream) as u64);
        match self.silence.judge(sys::now(), limit, written, delivered) {
            Verdict::Wait => {}
            Verdict::Probe => self.probe(),
            Verdict::Lost => {
                if retracts {
                    let _ = sys::discard_at_close(stream);
                }
                let reason = format!("it did not answer for {} s", limit.as_secs_f64());
                return self.note(Err(io::Error::other(reason)));
            }
        }
        self.flush()
    }

    fn flush(&mut self) -> Change {
        let Stage::Up(stream, _) = &self.stage else { return Change::None };
        while self.unsent() > 0 {
            match sys::send_bytes(stream, &self.out[self.sent..]) {
                Ok(size) => {
                    (self.sent, self.flushed) = (self.sent + size, self.flushed + size as u64)
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return self.note(Err(error)),
            }
        }
        if self.sent >= self.unsent() {
            self.out.drain(..std::mem::take(&mut self.sent));
            self.out.shrink_to(2 * self.out.len().max(1 << 20));
        }
        Change::None
    }

    fn note(&mut self, result: io::Result<()>) -> Change {
        let Err(error) = result else { return Change::None };
        let was_up = self.is_up();
        self.trouble = describe(&error);
        self.stage = Stage::Down { retry_at: sys::now() + self.pause };
        // A server that is back must be tried before the calls that wait for it give up.
        let longest = (self.patience / 4).clamp(PAUSES.0, PAUSES.1);
        (self.out, self.sent, self.pause) = (Vec::new(), 0, (2 * self.pause).min(longest));
        self.silence = Silence::Harmless;
        if was_up { Change::Lost } else { Change::None }
    }

    fn connect(&mut self) -> io::Result<()> {
        let ((sender, receiver), bell) = (channel(), Arc::new(Bell::new()?));
        let (address, ringer) = (self.address.clone(), bell.clone());
        std::thread::Builder::new().name("pool-connect".into()).spawn(move || {
            let _ = sender.send(open(&address));
            ringer.ring();
        })?;
        self.stage = Stage::Connecting(receiver, bell);
        Ok(())
    }

    /// What to sleep on, and until when.
    pub fn watch(&self, wanted: bool) -> (Watch, Time) {
        match &self.stage {
            Stage::Down { retry_at } => {
                (Watch::read(None::<Bell>), if wanted { *retry_at } else { Time::NEVER })
            }
            Stage::Connecting(_, bell) => (Watch::read(Some(bell)), Time::NEVER),
            Stage::Up(stream, _) => {
                (Watch::read(Some(stream)).or_write(self.unsent() > 0), self.silence.due())
            }
        }
    }

    /// Sends the rest, and waits until each server has read it all or the time has come.
    pub fn close_all(mut connections: Vec<Self>, until: Time) {
        loop {
            connections.retain_mut(Self::wind_up);
            if connections.is_empty() || sys::now() >= until {
                return;
            }
            let mut watches: Vec<_> = connections.iter().map(|it| it.watch(false).0).collect();
            let _ = sys::poll(&mut watches, until, None);
        }
    }

    /// Tells whether the server has yet to close its end.
    fn wind_up(&mut self) -> bool {
        self.receive(false, |_, _| Ok(()));
        self.flush();
        // A close with unread input would be a reset, which discards what is still on its way.
        if let (Stage::Up(stream, _), 0) = (&self.stage, self.unsent()) {
            let _ = stream.shutdown(std::net::Shutdown::Write);
        }
        self.is_up()
    }
}

fn open(address: &str) -> io::Result<TcpStream> {
    let mut result = Err(io::Error::other("the name has no address"));
    for place in split_address(address).map_err(io::Error::other)?.to_socket_addrs()? {
        result = result.or_else(|_| TcpStream::connect_timeout(&place, CONNECT_TIME));
    }
    sys::tune_stream(result?)
}

fn read(
    stream: &mut TcpStream,
    parser: &mut Parser,
    silence: &mut Silence,
    mut handle: impl FnMut(Packet) -> Result<(), Garbled>,
) -> io::Result<()> {
    let garbled = |Garbled| io::Error::other("it does not speak Gearman's protocol");
    let mut buffer = [0; packet::READ];
    for _ in 0..READS {
        let size = match stream.read(&mut buffer) {
            Ok(0) => return Err(io::Error::other("it closed the connection")),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
            size => size?,
        };
        *silence = Silence::Harmless;
        parser.feed(&buffer[..size]);
        while let Some(packet) = parser.next().map_err(garbled)? {
            handle(packet).map_err(garbled)?;
        }
        if size < buffer.len() {
            break;
        }
    }
    Ok(())
}
