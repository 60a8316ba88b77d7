//! The keeper's side of templates: start one when a worker of its edition is wanted, hear what it
//! says, and end it when the host has no more use for that edition.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

use super::Keeper;
use super::roster::Charge;
use crate::channel::control::{Edition, FromKeeper, FromTemplate, ToTemplate};
use crate::channel::line::{Gone, Line};
use crate::model::{Exit, WorkerId, describe};
use crate::sys::{self, Change, Process, Spawn, Watch};
use crate::tree::{Mark, Tree};
use crate::worker::template::fork_by;

pub(super) struct Template {
    /// Our child, not reaped yet.
    pub pid: i32,
    /// `None` once it has closed its end.
    line: Option<Line<ToTemplate, FromTemplate>>,
    /// Why it cannot load the handler.
    complaint: Option<String>,
    has_forked: bool,
    is_killed: bool,
}

impl Template {
    pub fn watch(&self) -> Option<Watch> {
        self.line.as_ref().map(Line::watch)
    }

    fn signal(&self, signal: i32) {
        Process::read(self.pid).map(|process| process.signal(signal));
    }

    pub fn kill(&mut self) {
        if !std::mem::replace(&mut self.is_killed, true) {
            self.signal(libc::SIGKILL);
        }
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
        for worker in self.choose(|charge| matches!(charge, Charge::Wanted(..))) {
            let Some(edition) = self.workers[&worker].awaits() else { continue };
            if !self.templates.contains_key(&edition) {
                match self.start_template(edition) {
                    Ok(Started::InTemplate(socket)) => return Some(socket),
                    Ok(Started::InKeeper(template)) => _ = self.templates.insert(edition, template),
                    Err(reason) => self.report_not_started(worker, &reason, true),
                }
            }
            if let Err(error) = self.request_fork(worker, edition) {
                self.report_not_started(worker, &cannot_start(error), true);
            }
        }
        None
    }

    /// Their workers live on as our children.
    pub(super) fn end_spare_templates(&mut self) {
        for (&edition, template) in &mut self.templates {
            let is_kept = self.plan.program.is_none() || self.kept.contains(&edition);
            if !is_kept && !self.workers.values().any(|charge| charge.awaits() == Some(edition)) {
                template.kill();
            }
        }
    }

    /// The workers that this edition's template has been asked for.
    fn requested_of(&self, edition: Edition) -> Vec<WorkerId> {
        self.choose(|it| matches!(it, Charge::Requested { .. }) && it.awaits() == Some(edition))
    }

    fn choose(&self, chosen: impl Fn(&Charge) -> bool) -> Vec<WorkerId> {
        self.workers
            .iter()
            .filter(|(_, charge)| chosen(charge))
            .map(|(&worker, _)| worker)
            .collect()
    }

    fn request_fork(&mut self, worker: WorkerId, edition: Edition) -> io::Result<()> {
        // A template without a line is about to be reaped, and its successor gets the request.
        let Some(line) = self
            .templates
            .get_mut(&edition)
            .filter(|template| !template.is_killed)
            .and_then(|template| template.line.as_mut())
        else {
            return Ok(());
        };
        let Some(charge) = self.workers.get_mut(&worker) else { return Ok(()) };
        let ((their_lifeline, lifeline), (their_gate, _gate)) = (sys::pipe()?, sys::pipe()?);
        let Charge::Wanted(_, mut fds) =
            std::mem::replace(charge, Charge::Requested { edition, lifeline, _gate })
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

    /// What a template passes to the processes that it starts while it loads the handler.
    fn mark_of(&self, edition: Edition) -> Mark {
        Mark::of_fork(self.plan.nonce, edition | 1 << 29)
    }

    fn start_template(&self, edition: Edition) -> Result<Started, String> {
        let (ours, theirs) = sys::socket_pair().map_err(cannot_start)?;
        let later_plan =
            self.later_plan.as_ref().map(File::try_clone).transpose().map_err(cannot_start)?;
        let mark = self.mark_of(edition).value();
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
            is_killed: false,
        }))
    }

    pub(super) fn hear_templates(&mut self) {
        for edition in self.templates.keys().copied().collect::<Vec<_>>() {
            self.hear_template(edition);
        }
    }

    fn hear_template(&mut self, edition: Edition) {
        while let Some(template) = self.templates.get_mut(&edition) {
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
    pub(super) fn template_changed(
        &mut self,
        edition: Edition,
        change: Change,
        wants_terminal: bool,
    ) {
        let template = &self.templates[&edition];
        if wants_terminal && self.console.is_some() {
            // The handler prompts while it is loaded, which a worker that waits for it answers for.
            if let Some(&worker) = self.requested_of(edition).first() {
                return self.host.send(&FromKeeper::Prompts(worker, template.pid), Vec::new());
            }
        }
        let Change::Ended(exit) = change else {
            return template.signal(libc::SIGCONT);
        };
        self.hear_template(edition);
        let Some(template) = self.templates.remove(&edition) else { return };
        if !template.has_forked {
            // No worker has a use for what it has started.
            Tree::of_command(self.mark_of(edition), template.pid, false).signal(libc::SIGKILL);
        }
        // One that exits by itself before its first fork will do so again.
        let lasting =
            template.complaint.is_some() || (!template.has_forked && matches!(exit, Exit::Code(_)));
        let reason = template.complaint.unwrap_or_else(|| match self.plan.program.as_deref() {
            Some([program, ..]) if !template.has_forked => {
                format!(
                    "{} {exit} before it had loaded the handler: see its error output",
                    program.to_string_lossy()
                )
            }
            _ => format!("the template {exit}"),
        });
        for worker in self.requested_of(edition) {
            self.report_not_started(worker, &reason, lasting);
        }
    }
}

fn cannot_start(error: io::Error) -> String {
    format!("cannot start a worker: {}", describe(&error))
}
