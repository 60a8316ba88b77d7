//! The host's side of the desk, at which workers fetch the handles of their jobs, and hand in the
//! pipes of calls with `capture`.

use std::os::fd::OwnedFd;

use super::Supervisor;
use crate::channel::control::encode;
use crate::model::{OfferId, WorkerId};
use crate::scheduler::Scheduler;
use crate::sys::{self, Held};

impl Supervisor {
    /// Answers the workers that wait. Each rings the pool's thread after it has asked.
    pub(super) fn serve_desk(&mut self, scheduler: &mut Scheduler) {
        // An offer's id, or with pipes a worker's id and one more byte.
        let mut request = [0; size_of::<OfferId>() + 1];
        while Held::count() > 0 || scheduler.has_captured() {
            let Ok((size @ 1.., mut fds)) = sys::receive_packet(&self.desk, &mut request) else {
                break;
            };
            // The worker has said before that it runs the job.
            self.collect(scheduler);
            let [id @ .., _] = request;
            if size == request.len() {
                self.take_pipes(WorkerId::from_ne_bytes(id), fds, scheduler);
            } else if let Some(socket) = fds.pop() {
                self.hand_over(OfferId::from_ne_bytes(id), &socket, scheduler);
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
