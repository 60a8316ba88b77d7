//! The channel's memory ordering, under every interleaving that loom finds.

pub(super) mod memory;

use loom::thread;

use super::board::{self, Board, BoardView, Offer, WakeRequest};
use super::full_fence;
use super::mailbox::{self, ClaimState, Mailbox, Sleep};
use super::message::{Header, Kind, Progress};
use crate::model::{Bytes, Time};
use crate::sys;

fn model(test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.max_branches = 100_000;
    builder.check(test);
}

/// The host's end and the worker's.
fn mailboxes() -> (Mailbox, Mailbox) {
    let file = sys::shared_file(c"test", mailbox::SIZE).unwrap();
    (Mailbox::for_host(&file, 1000).unwrap(), Mailbox::for_worker(&file).unwrap())
}

fn boards<const N: usize>() -> (Board<u8>, [BoardView; N]) {
    let file = sys::shared_file(c"test", board::SIZE).unwrap();
    (Board::new(&file).unwrap(), std::array::from_fn(|_| BoardView::new(&file).unwrap()))
}

fn offer(input: &[u8]) -> Offer<'_> {
    Offer { input: Some(input), traits: board::Traits::NONE, timeout: None }
}

fn header(kind: Kind, offer_id: u64) -> Header {
    Header { kind, offer_id, time: Time(7) }
}

fn send(mailbox: &mut Mailbox, header: Header, body: &[u8]) {
    let mut progress = Progress::default();
    while !mailbox.sender.send(header, body, &mut progress).unwrap() {
        thread::yield_now();
    }
    mailbox.sender.publish();
}

fn try_receive(mailbox: &mut Mailbox, body: &mut Bytes) -> Option<Header> {
    mailbox.receiver.refresh().unwrap();
    let header = mailbox.receiver.receive(body).unwrap();
    mailbox.receiver.release();
    header
}

fn receive(mailbox: &mut Mailbox) -> (Header, Bytes) {
    let mut body = Bytes::new();
    loop {
        match try_receive(mailbox, &mut body) {
            Some(header) => return (header, body),
            None => thread::yield_now(),
        }
    }
}

#[test]
fn a_message_longer_than_the_ring_arrives_whole() {
    const LONG: [u8; 45] = *b"more than the ring holds, so it wraps around.";
    model(|| {
        let (mut host, mut worker) = mailboxes();
        let sent = header(Kind::Value, 1);
        let (mut progress, mut body, mut received) = (Progress::default(), Bytes::new(), None);
        let mut write = move || {
            worker.sender.send(sent, &LONG, &mut progress).unwrap();
            worker.sender.publish();
        };
        let mut read = || received = received.or_else(|| try_receive(&mut host, &mut body));
        // Two steps of each side race. The rest take turns, which keeps the search finite.
        let writer = thread::spawn(move || {
            write();
            write();
            write
        });
        read();
        read();
        let mut write = writer.join().unwrap();
        for _ in 0..3 {
            read();
            write();
        }
        assert_eq!((received, &body[..]), (Some(sent), &LONG[..]));
    });
}

#[test]
fn an_offer_goes_to_exactly_one_of_two_workers_and_the_host() {
    model(|| {
        let (mut board, views) = boards::<2>();
        let workers = views.map(|mut view| {
            thread::spawn(move || {
                let mut input = Bytes::new();
                view.claim(&mut input, drop).inspect(|_| assert_eq!(&input[..], b"job")).is_some()
            })
        });
        let offer_id = board.post(1, &offer(b"job")).unwrap();
        board.publish();
        let withdrawn = board.withdraw(offer_id).is_some();
        let claims = workers.map(|worker| u8::from(worker.join().unwrap()));
        assert_eq!(claims[0] + claims[1] + u8::from(withdrawn), 1);
    });
}

#[test]
fn a_slot_is_used_again_only_after_its_input_was_read() {
    model(|| {
        let ((mut board, [mut view]), (mut host, mut worker)) = (boards(), mailboxes());
        let claimer = thread::spawn(move || {
            for expected in 0..3 {
                let mut input = Bytes::new();
                let claim = loop {
                    match view.claim(&mut input, drop) {
                        Some(claim) => break claim,
                        None => thread::yield_now(),
                    }
                };
                assert_eq!(&input[..], [expected; 48]);
                if expected == 0 {
                    send(&mut worker, header(Kind::Started, claim.offer_id), &[]);
                }
            }
        });
        board.post(0, &offer(&[0; 48])).unwrap();
        board.post(1, &offer(&[1; 48])).unwrap();
        board.publish();
        assert_eq!(board.post(2, &offer(&[2; 48])), None);
        assert_eq!(board.account(receive(&mut host).0.offer_id), Some(0));
        board.post(2, &offer(&[2; 48])).unwrap();
        board.publish();
        claimer.join().unwrap();
    });
}

#[test]
fn a_worker_that_goes_to_sleep_sees_the_offer_or_is_seen() {
    model(|| {
        let ((mut board, [mut view]), (host, worker)) = (boards(), mailboxes());
        let sleeper = thread::spawn(move || {
            worker.announce(Sleep::ForJob);
            view.has_news()
        });
        board.post(1, &offer(b"job")).unwrap();
        board.publish();
        full_fence();
        let is_seen = host.sleeps(Sleep::ForJob);
        assert!(sleeper.join().unwrap() || is_seen);
    });
}

#[test]
fn a_host_that_goes_to_sleep_sees_the_result_or_is_seen() {
    model(|| {
        let ((board, [view]), (mut host, mut worker)) = (boards(), mailboxes());
        let finisher = thread::spawn(move || {
            send(&mut worker, header(Kind::Value, 1), &[]);
            full_fence();
            view.requested(WakeRequest::Waiter) != 0
        });
        board.request(WakeRequest::Waiter, 1);
        full_fence();
        let has_result = try_receive(&mut host, &mut Bytes::new()).is_some();
        assert!(finisher.join().unwrap() || has_result);
    });
}

#[test]
fn a_worker_is_condemned_or_its_result_is_there() {
    model(|| {
        let (mut host, mut worker) = mailboxes();
        worker.set_claim(5, ClaimState::Active);
        let finisher = thread::spawn(move || {
            send(&mut worker, header(Kind::Value, 5), &[]);
            let goes_on = worker.let_go(5);
            if goes_on {
                worker.set_claim(6, ClaimState::Active);
            }
            goes_on
        });
        let is_condemned = host.change_claim(5, ClaimState::Condemned);
        assert!(is_condemned || try_receive(&mut host, &mut Bytes::new()).is_some());
        assert_ne!(finisher.join().unwrap(), is_condemned);
    });
}

#[test]
fn a_cut_bundle_goes_no_further_than_its_results_show() {
    model(|| {
        let (mut host, mut worker) = mailboxes();
        worker.set_claim(5, ClaimState::Active);
        let runner = thread::spawn(move || {
            assert!(worker.results_out.put(b"ok").unwrap());
            worker.results_out.publish();
            worker.claimed(ClaimState::Active).is_some()
        });
        assert!(host.change_claim(5, ClaimState::Interrupted));
        host.results_in.reach(host.results_in.look()).unwrap();
        let count = host.results_in.take(&mut Vec::new()).unwrap();
        assert!(count == 1 || !runner.join().unwrap());
    });
}

#[test]
fn the_audit_never_takes_a_live_claim_for_a_lost_one() {
    model(|| {
        let ((mut board, [mut view]), (mut host, mut worker)) = (boards(), mailboxes());
        let offer_id = board.post(1, &offer(b"job")).unwrap();
        board.publish();
        let claimer = thread::spawn(move || {
            view.claim(&mut Bytes::new(), |offer_id| {
                worker.set_claim(offer_id, ClaimState::Active)
            })
            .unwrap();
            send(&mut worker, header(Kind::Started, offer_id), &[]);
            worker.let_go(offer_id);
        });
        if board.missing() == [offer_id] {
            let is_claimed = host.claimed(ClaimState::Active) == Some(offer_id);
            assert!(is_claimed || try_receive(&mut host, &mut Bytes::new()).is_some());
        }
        claimer.join().unwrap();
    });
}
