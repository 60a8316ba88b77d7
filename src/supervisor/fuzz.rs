//! A supervisor whose one worker does whatever the fuzzer says. See `fuzz/`.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::time::Duration;

use super::Supervisor;
use crate::Options;
use crate::channel::board::{BoardView, Traits};
use crate::channel::control::{Fate, FromKeeper, ToKeeper};
use crate::channel::line::Line;
use crate::channel::mailbox::{self, ClaimState, Mailbox};
use crate::channel::message::{Header, Kind, Progress};
use crate::model::{Bytes, Events, Exit, JobOptions, Time, WorkerId};
use crate::scheduler::{Scheduler, Work};
use crate::sys::{self, Region};

struct Worker {
    id: WorkerId,
    mailbox: Mailbox,
    memory: Region,
    offer_id: u64,
}

struct Rig {
    scheduler: Scheduler,
    supervisor: Supervisor,
    keeper: Line<FromKeeper, ToKeeper>,
    view: BoardView,
    offer_ids: Region,
    worker: Option<Worker>,
    accepted: usize,
}

/// Gives `after` to a job. The host must refuse it, or the job must get an outcome.
pub fn condition(after: &str) {
    let mut scheduler = Scheduler::new(Options::default().settings(), Box::new(sys::now), None);
    let named =
        JobOptions { name: Some("a".into()), labels: vec!["b".into()], ..JobOptions::default() };
    let work = || Work::Call(Bytes::new(), Traits::NONE);
    let first = scheduler.accept(work(), &named).unwrap();
    let waiting = scheduler
        .accept(work(), &JobOptions { after: Some(after.into()), ..JobOptions::default() });
    scheduler.describe_graph();
    scheduler.cancel(first).unwrap();
    assert!(waiting.is_err() || scheduler.stats().blocked == 0);
}

/// Plays `script`. The host must not panic, and must end with one outcome for each job.
pub fn hostile_worker(mut script: &[u8]) {
    let mut rig = Rig::new();
    while let Some((&[step, a, b, length], rest)) = script.split_first_chunk() {
        let (body, rest) = rest.split_at(usize::from(length % 64).min(rest.len()));
        script = rest;
        rig.play(step, a, b, body);
    }
    let Rig { mut scheduler, mut supervisor, keeper, accepted, .. } = rig;
    drop(keeper);
    scheduler.cancel_all();
    assert!(supervisor.tick(&mut scheduler, false).is_none());
    for _ in 0..accepted {
        let key = scheduler.peek(None).expect("a job is left").expect("it has an outcome");
        scheduler.take(key);
    }
    assert!(scheduler.peek(None).is_err());
}

impl Rig {
    fn new() -> Self {
        let options = Options { workers: 1, max_value: 200, max_output: 200, ..Options::default() };
        let (ours, theirs) = sys::socket_pair().unwrap();
        let supervisor = Supervisor::new(Line::new(ours), &options.plan()).unwrap();
        let mut keeper = Line::new(theirs);
        let board = first_file(keeper.receive_now().ok().unwrap().1);
        Self {
            scheduler: Scheduler::new(options.settings(), Box::new(sys::now), None),
            supervisor,
            keeper,
            view: BoardView::new(&board).unwrap(),
            offer_ids: Region::map(&board, 0, 4096, true).unwrap(),
            worker: None,
            accepted: 0,
        }
    }

    fn play(&mut self, step: u8, a: u8, b: u8, body: &[u8]) {
        let place = usize::from(a) * 8 + usize::from(b % 8);
        match (step % 12, &mut self.worker) {
            (0, _) => {
                let input = Bytes::from_elem(a, if b == 0 { 300_000 } else { b.into() });
                let timeout = (a & 1 != 0).then_some(Duration::from_nanos(1));
                let options =
                    JobOptions { timeout, retries: (a >> 7).into(), ..JobOptions::default() };
                let traits = if a & 2 == 0 { Traits::NONE } else { Traits::COMMAND };
                self.scheduler
                    .accept(Work::Call(input, traits.with_events(Events(b.into()))), &options)
                    .unwrap();
                self.accepted += 1;
            }
            (1, _) => _ = self.scheduler.cancel(a.into()),
            (2, _) => self.offer_ids.write(place, body),
            (3, Some(worker)) => worker.memory.write(place, body),
            (4, Some(worker)) => {
                let state = |offer_id| worker.mailbox.set_claim(offer_id, ClaimState::Active);
                worker.offer_id =
                    self.view.claim(&mut Bytes::new(), state).map_or(0, |claim| claim.offer_id);
            }
            (5 | 6 | 7, Some(worker)) => {
                let kind = Kind::ALL[usize::from(a) % Kind::ALL.len()];
                let header = Header {
                    kind,
                    offer_id: worker.offer_id + u64::from(b >> 6),
                    time: Time(u64::from(b) << 58),
                };
                let _ = worker.mailbox.sender.send(header, body, &mut Progress::default());
                worker.mailbox.sender.publish();
            }
            (8, Some(worker)) => _ = worker.mailbox.let_go(worker.offer_id),
            (9, Some(worker)) => {
                self.keeper
                    .send(&FromKeeper::Ended(worker.id, Fate::Exited(Exit::Code(1))), Vec::new());
                self.worker = None;
            }
            (10, _) if a > 128 => _ = self.supervisor.answer((b % 4).into(), Ok(body)),
            _ => self.tick(),
        }
    }

    fn tick(&mut self) {
        self.supervisor.tick(&mut self.scheduler, false).expect("the keeper is there");
        while let Ok(Some((message, fds))) = self.keeper.receive() {
            if let ToKeeper::Start(id, _) = message {
                let file = first_file(fds);
                let memory = Region::map(&file, 0, mailbox::SIZE, true).unwrap();
                self.worker = Some(Worker {
                    id,
                    mailbox: Mailbox::for_worker(&file).unwrap(),
                    memory,
                    offer_id: 0,
                });
            }
        }
    }
}

fn first_file(fds: Vec<OwnedFd>) -> File {
    fds.into_iter().next().unwrap().into()
}
