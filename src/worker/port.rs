//! A worker's end of the channel: sending, sleeping, and waking the host when it wants that.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use super::desk::Desk;
use crate::channel::board::{BoardView, WakeRequest};
use crate::channel::mailbox::{ClaimState, Mailbox, Sleep};
use crate::channel::message::{Header, Kind, Progress};
use crate::channel::slot::Slot;
use crate::channel::spin::{self, Spinner};
use crate::channel::{Corrupt, full_fence};
use crate::model::{Bytes, OfferId, Time, out_of_memory};
use crate::sys::{self, Bell, GuardedBell, Relay, Watch};

/// One of the host's bells, which is rung once for each time that its owner goes to sleep.
pub(super) struct HostBell {
    bell: GuardedBell,
    rung_for: u64,
}

impl HostBell {
    pub fn new(bell: Bell) -> Self {
        Self { bell: GuardedBell::new(bell), rung_for: 0 }
    }

    #[inline]
    fn ring_for(&mut self, sleep: u64, keeper: &Relay) {
        if sleep != 0 && sleep != self.rung_for {
            self.rung_for = sleep;
            if !self.bell.ring() {
                keeper.ring();
            }
        }
    }
}

pub(super) struct Port {
    pub board: BoardView,
    pub mailbox: Mailbox,
    pub bell: GuardedBell,
    pub desk: Desk,
    waiter: HostBell,
    supervisor: HostBell,
    /// Wakes the pool's thread if the handler has closed the bells.
    keeper: Relay,
    /// The job that it has, or had last.
    pub offer_id: OfferId,
    /// As it was last seen.
    pub slot: Slot,
    /// The length of the deadline that is set.
    pub deadline: Option<Duration>,
    /// How many jobs it has taken since it last had to wait for one.
    streak: u32,
    job_spinner: Spinner,
    host_spinner: Spinner,
}

impl Port {
    pub fn open(
        board: &File,
        mailbox: &File,
        [bell, waiter, supervisor]: [Bell; 3],
        desk: OwnedFd,
    ) -> io::Result<Self> {
        let mailbox = Mailbox::for_worker(mailbox)?;
        Ok(Self {
            board: BoardView::new(board)?,
            slot: mailbox.slot(),
            deadline: None,
            mailbox,
            bell: GuardedBell::new(bell),
            desk: Desk::new(desk),
            keeper: Relay::of(&supervisor),
            waiter: HostBell::new(waiter),
            supervisor: HostBell::new(supervisor),
            offer_id: 0,
            streak: 0,
            job_spinner: Spinner::default(),
            host_spinner: Spinner::default(),
        })
    }

    /// Exits if a stray write has hit the mailbox, and leaves word of the last job that it took.
    #[inline]
    pub fn insist<T>(&self, result: Result<T, Corrupt>) -> T {
        result.unwrap_or_else(|Corrupt| {
            self.mailbox.set_claim(self.offer_id, ClaimState::Overwritten);
            sys::exit(70)
        })
    }

    /// Writes a message about the present job. Its end stays invisible until it is published.
    #[inline(always)]
    pub fn write(&mut self, kind: Kind, body: &[u8], time: Time) {
        self.insist(self.mailbox.check_seal());
        let header = Header { kind, offer_id: self.offer_id, time };
        if !self.mailbox.sender.send_at_once(header, body) {
            self.write_in_steps(header, body);
        }
    }

    #[cold]
    fn write_in_steps(&mut self, header: Header, body: &[u8]) {
        let mut progress = Progress::default();
        loop {
            let sent = self.mailbox.sender.send(header, body, &mut progress);
            if self.insist(sent) {
                return;
            }
            self.wait_for_host(|port| port.mailbox.sender.has_room());
        }
    }

    /// Writes the value of an item of a bundle. Returns whether it had to go in a message.
    #[inline(always)]
    pub fn write_result(&mut self, value: &[u8]) -> bool {
        let put = self.mailbox.results_out.put(value);
        let is_message = !self.insist(put);
        if is_message {
            self.write_result_as_message(value);
        }
        is_message
    }

    #[inline(never)]
    fn write_result_as_message(&mut self, value: &[u8]) {
        self.tell_of_results();
        self.write(Kind::Item, value, Time(0));
    }

    /// Writes where a bundle's results end. That comes before any other message about the bundle.
    #[inline]
    pub fn tell_of_results(&mut self) {
        if let Some(end) = self.mailbox.results_out.take_untold() {
            self.write(Kind::Results, &end.to_ne_bytes(), Time(0));
        }
    }

    /// Writes and publishes a message, for the host to read when it next looks.
    #[inline]
    pub fn send(&mut self, kind: Kind, body: &[u8]) -> Time {
        let time = sys::now();
        self.write(kind, body, time);
        self.mailbox.sender.publish();
        time
    }

    /// Sends what becomes an event, once the host is not far behind with this job's.
    pub fn report_event(&mut self, kind: Kind, body: &[u8]) {
        self.heed_pause();
        self.send(kind, body);
        self.tell_host(false);
    }

    /// Waits while the host is far behind with the events.
    pub fn heed_pause(&mut self) {
        let may_speak = |port: &mut Self| !port.mailbox.is_paused() || port.is_interrupted();
        if !may_speak(self) {
            self.off_the_clock(|port| port.sleep(Sleep::Paused, Time::NEVER, may_speak, |_| true));
        }
    }

    pub fn is_interrupted(&self) -> bool {
        self.mailbox.claimed(ClaimState::Interrupted) == Some(self.offer_id)
    }

    /// Waits until the host has taken the terminal back, if the last job had it.
    #[inline]
    pub fn await_terminal_return(&mut self) {
        if self.mailbox.has_terminal() {
            self.wait_for_host(
                |port| Ok(!port.mailbox.has_terminal() || port.mailbox.is_retired()),
            );
        }
    }

    /// Waits for the host's next message, and appends its body.
    pub fn receive(&mut self, body: &mut Bytes) -> Header {
        loop {
            self.wait_for_host(|port| port.mailbox.receiver.refresh());
            let received = self.mailbox.receiver.receive(body);
            self.mailbox.receiver.release();
            if let Some(header) = self.insist(received) {
                if header.kind == Kind::Input {
                    return header;
                }
                let Some(size) = self.mailbox.receiver.take_lost() else { return header };
                body.extend_from_slice(out_of_memory("worker", "an answer", size).as_bytes());
                return Header { kind: Kind::Refusal, ..header };
            }
        }
    }

    /// Why the input that was just received is missing, if it is.
    #[inline]
    pub fn take_input_error(&mut self) -> Option<String> {
        self.mailbox.receiver.take_lost().map(|size| out_of_memory("worker", "an input", size))
    }

    pub fn wait_for_host(&mut self, mut ready: impl FnMut(&mut Self) -> Result<bool, Corrupt>) {
        let mut spinner = self.host_spinner;
        let mut is_ready = |port: &mut Self| {
            let result = ready(port);
            port.insist(result)
        };
        // A host thread that spins will serve us. Failing that, the pool's thread is woken.
        self.tell_host(false);
        if !is_ready(self) && !spinner.spin(Time::NEVER, self.offer_id, || is_ready(self)) {
            self.sleep(Sleep::ForHost, Time::NEVER, is_ready, |_| true);
        }
        self.host_spinner = spinner;
    }

    #[inline]
    pub fn take_on(&mut self, offer_id: OfferId) {
        (self.offer_id, self.streak) = (offer_id, self.streak.saturating_add(1));
    }

    /// Waits until there may be a job to claim, or the worker is retired. False if `until` came.
    pub fn wait_for_job(&mut self, until: Time) -> bool {
        if self.bell.is_lost() && !self.mailbox.is_retired() {
            // The handler has closed its descriptors, and a new worker will have them all.
            self.send(Kind::Leaving, &[]);
            self.tell_host(true);
            self.mailbox.retire();
            return true;
        }
        spin::stand_back(std::mem::take(&mut self.streak));
        let mut spinner = self.job_spinner;
        let is_ready = |port: &mut Self| {
            port.board.has_news() || port.mailbox.is_retired() || port.bell.is_lost()
        };
        let has_news = spinner.spin(Time::NEVER, self.offer_id, || is_ready(self))
            || self.sleep(Sleep::ForJob, until, is_ready, |port| port.board.needs_host());
        self.job_spinner = spinner;
        has_news
    }

    fn sleep(
        &mut self,
        sleep: Sleep,
        until: Time,
        mut is_ready: impl FnMut(&mut Self) -> bool,
        needs_host: fn(&mut Self) -> bool,
    ) -> bool {
        loop {
            self.mailbox.announce(sleep);
            let is_ready = is_ready(self);
            if is_ready || (until != Time::NEVER && sys::now() >= until) {
                self.mailbox.rouse();
                return is_ready;
            }
            if needs_host(self) {
                self.wake_supervisor();
            }
            let _ = sys::poll(&mut [Watch::read(Some(&self.bell))], until, None);
            self.bell.clear();
        }
    }

    #[inline]
    pub fn wake_supervisor(&mut self) {
        self.supervisor.ring_for(self.board.requested(WakeRequest::Supervisor), &self.keeper);
    }

    /// Wakes those in the host who want to hear of what was just published.
    #[inline]
    pub fn tell_host(&mut self, is_urgent: bool) {
        full_fence();
        self.waiter.ring_for(self.board.requested(WakeRequest::Waiter), &self.keeper);
        if is_urgent || self.board.requested(WakeRequest::Eager) != 0 {
            self.wake_supervisor();
        }
    }
}
