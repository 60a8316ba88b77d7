//! The keeper's side of the template: start one when a worker is wanted, and hear what it says.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

use super::Keeper;
use super::roster::Charge;
use crate::channel::control::{FromKeeper, FromTemplate, ToTemplate};
use crate::channel::line::{Gone, Line};
use crate::model::{Exit, WorkerId, describe};
use crate::sys::{self, Change, Process, Spawn, Watch};
use crate::tree::Mark;
use crate::worker::template::fork_by;

pub(super) struct Template {
    /// Our child, not reaped yet.
    pub pid: i32,
    /// `None` once it has closed its end.
    line: Option<Line<ToTemplate, FromTemplate>>,
    /// Why it cannot load the handler.
    complaint: Option<String>,
    has_forked: bool,
    /// It was killed to make way for one with fresh code.
    is_outdated: bool,
}

impl Template {
    pub fn watch(&self) -> Option<Watch> {
        self.line.as_ref().map(Line::watch)
    }

    fn signal(&self, signal: i32) {
        Process::read(self.pid).map(|process| process.signal(signal));
    }

    pub fn kill(&self) {
        self.signal(libc::SIGKILL);
    }
}

enum Started {
    InKeeper(Template),
    InTemplate(OwnedFd),
}

impl Keeper<'_> {
    /// Asks the template for the workers that are wanted. Returns a socket only in a fork of the
    /// keeper that is to become the template.
    pub(super) fn request_forks(&mut self) -> Option<OwnedFd> {
        for worker in self.choose(|charge| matches!(charge, Charge::Wanted(_))) {
            if self.template.is_none() {
                match self.start_template() {
                    Ok(Started::InTemplate(socket)) => return Some(socket),
                    Ok(Started::InKeeper(template)) => self.template = Some(template),
                    Err(reason) => self.report_not_started(worker, &reason, true),
                }
            }
            if let Err(error) = self.request_fork(worker) {
                self.report_not_started(worker, &cannot_start(error), true);
            }
        }
        None
    }

    /// Only an exec'd template can have other code when it is made again.
    pub(super) fn reload(&mut self) {
        if let Some(template) = self.template.as_mut().filter(|_| self.plan.program.is_some()) {
            template.is_outdated = true;
            template.kill();
        }
    }

    fn choose(&self, chosen: impl Fn(&Charge) -> bool) -> Vec<WorkerId> {
        self.workers
            .iter()
            .filter(|(_, charge)| chosen(charge))
            .map(|(&worker, _)| worker)
            .collect()
    }

    fn request_fork(&mut self, worker: WorkerId) -> io::Result<()> {
        // A template without a line is about to be reaped, and its successor gets the request.
        let Some(line) = self
            .template
            .as_mut()
            .filter(|template| !template.is_outdated)
            .and_then(|template| template.line.as_mut())
        else {
            return Ok(());
        };
        let Some(charge) = self.workers.get_mut(&worker) else { return Ok(()) };
        let ((their_lifeline, lifeline), (their_gate, _gate)) = (sys::pipe()?, sys::pipe()?);
        let Charge::Wanted(mut fds) =
            std::mem::replace(charge, Charge::Requested { lifeline, _gate })
        else {
            return Ok(());
        };
        fds.extend([their_lifeline.into(), their_gate.into()]);
        for fd in &self.common {
            fds.push(fd.try_clone()?);
        }
        line.send(&ToTemplate::Fork(worker), fds);
        Ok(())
    }

    fn start_template(&self) -> Result<Started, String> {
        let (ours, theirs) = sys::socket_pair().map_err(cannot_start)?;
        let later_plan =
            self.later_plan.as_ref().map(File::try_clone).transpose().map_err(cannot_start)?;
        let mark = Mark::of_template(self.plan.nonce).value();
        let pid = if self.plan.program.is_some() {
            self.plan.start_program(
                &theirs,
                Spawn { mark: Some(mark), dies_with_parent: true, ..Spawn::default() },
            )?
        } else {
            fork_by(self.fork).map_err(cannot_start)?
        };
        if pid == 0 {
            sys::die_with_parent();
            sys::set_mark(mark);
            return Ok(Started::InTemplate(theirs));
        }
        let mut line = Line::new(ours);
        if let Some(plan) = later_plan {
            line.send(&ToTemplate::Plan, vec![plan.into()]);
        }
        Ok(Started::InKeeper(Template {
            pid,
            line: Some(line),
            complaint: None,
            has_forked: false,
            is_outdated: false,
        }))
    }

    pub(super) fn hear_template(&mut self) {
        while let Some(template) = &mut self.template {
            let Some(line) = &mut template.line else { break };
            line.flush();
            match line.receive().map(|received| received.map(|(message, _)| message)) {
                Ok(None) => break,
                // If it has not exited, it is of no use any more, but it may be about to exit with
                // a status that says why. A worker that waits for it times out and has it killed.
                Err(Gone) => template.line = None,
                Ok(Some(FromTemplate::Unfit(reason))) => template.complaint = Some(reason),
                Ok(Some(FromTemplate::Forked(worker, Ok(pid)))) => {
                    template.has_forked = true;
                    self.welcome(worker, pid);
                }
                Ok(Some(FromTemplate::Forked(worker, Err(reason)))) => {
                    self.report_not_started(worker, &reason, true)
                }
                Ok(Some(FromTemplate::Paused { pid, wants_terminal })) => {
                    self.worker_stopped(pid, wants_terminal)
                }
                Ok(Some(FromTemplate::Ended { pid, exit })) => self.worker_ended(pid, exit),
            }
        }
    }

    /// A stopped template is continued. A dead one is replaced when a worker is next wanted; its
    /// workers live on as our children.
    pub(super) fn template_changed(&mut self, change: Change, wants_terminal: bool) {
        if wants_terminal && self.console.is_some() {
            // The handler prompts while it is loaded, which a worker that waits for it answers for.
            let waiting = self.choose(|charge| matches!(charge, Charge::Requested { .. }));
            if let Some((&worker, template)) = waiting.first().zip(self.template.as_ref()) {
                return self.host.send(&FromKeeper::Prompts(worker, template.pid), Vec::new());
            }
        }
        let Change::Ended(exit) = change else {
            return self.template.iter().for_each(|template| template.signal(libc::SIGCONT));
        };
        self.hear_template();
        let Some(template) = self.template.take() else { return };
        // One that exits by itself before its first fork will do so again.
        let lasting =
            template.complaint.is_some() || (!template.has_forked && matches!(exit, Exit::Code(_)));
        let reason = template.complaint.unwrap_or_else(|| match self.plan.program.as_deref() {
            Some([program, ..]) if !template.has_forked => {
                format!(
                    "{} {exit} before it had loaded the handler: see its error output",
                    program.display()
                )
            }
            _ => format!("the template {exit}"),
        });
        for worker in self.choose(|charge| matches!(charge, Charge::Requested { .. })) {
            self.report_not_started(worker, &reason, lasting);
        }
    }
}

fn cannot_start(error: io::Error) -> String {
    format!("cannot start a worker: {}", describe(&error))
}
