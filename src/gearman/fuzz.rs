//! Both sides against a job server that sends whatever the fuzzer says. See `fuzz/`.

use std::time::Duration;

use super::calls::Calls;
use super::packet::Parser;
use super::provider::{Intake, Requests};
use super::{Bounds, Gearman};
use crate::channel::board::Traits;
use crate::model::{Bytes, JobOptions, ServiceOptions};
use crate::scheduler::{Scheduler, Work};
use crate::{Options, sys};

/// The first byte chooses the mode and the size of the reads. Nothing may panic.
pub fn hostile_server(script: &[u8]) {
    let Some((&mode, stream)) = script.split_first() else { return };
    let (raw, bounds) = (mode & 1 != 0, Bounds { max_value: 100, patience: Duration::MAX });
    let scheduler = |options: Options| Scheduler::new(options.settings(), Box::new(sys::now), None);
    let mut calling = scheduler(Options {
        gearman: Some(Gearman::new(["server"], "queue")),
        ..Options::default()
    });
    let mut serving = scheduler(Options::default());
    serving.serve(&ServiceOptions {
        gearman: Some(Gearman::new(["server"], "queue")),
        ..ServiceOptions::default()
    });
    let (mut calls, mut intake, mut requests) =
        (Calls::default(), Intake::new(raw, 100, true), Requests::default());
    requests.grabs = 8;
    for _ in 0..8 {
        calling.accept(Work::Call(Bytes::new(), Traits::NONE), &JobOptions::default()).unwrap();
        calls.unconfirmed.push_back(calling.send_call(raw).unwrap().0);
    }
    let mut parser = Parser::new(0);
    for read in stream.chunks(usize::from(mode / 2) * 9 + 1) {
        parser.feed(read);
        while let Ok(Some(packet)) = parser.next() {
            let _ = calls.handle(&packet, raw, bounds, &mut calling);
            let _ = intake.handle(&packet, 0, &mut requests, &mut Vec::new(), &mut serving);
        }
    }
    calling.cancel_all();
    assert_eq!(calling.progress(), (8, 8));
}
