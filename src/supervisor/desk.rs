//! The host's side of the desk, at which workers fetch the handles of their jobs.

use std::os::fd::OwnedFd;

use super::Supervisor;
use crate::channel::control::encode;
use crate::model::OfferId;
use crate::scheduler::Scheduler;
use crate::sys::{self, Held};

impl Supervisor {
    /// Answers the workers that wait. Each rings the pool's thread after it has asked.
    pub(super) fn serve_desk(&mut self, scheduler: &mut Scheduler) {
        let mut request = [0; size_of::<OfferId>()];
        while Held::count() > 0 {
            let Ok((1.., mut fds)) = sys::receive_packet(&self.desk, &mut request) else { break };
            // The worker has said before that it runs the job.
            self.collect(scheduler);
            if let Some(socket) = fds.pop() {
                self.hand_over(OfferId::from_ne_bytes(request), &socket, scheduler);
            }
        }
    }

    /// A worker that gets no answer finds its socket closed, and fails the job.
    fn hand_over(&self, offer_id: OfferId, socket: &OwnedFd, scheduler: &Scheduler) {
        let link = self.links.iter().find(|link| link.is_running(offer_id));
        if let Some(streams) = link.and_then(|link| scheduler.streams_in(link.worker)) {
            let handles: Vec<_> = streams.handles.iter().flatten().collect();
            let _ = sys::send_packet(socket, &encode(&streams.trail), &handles);
        }
    }
}
