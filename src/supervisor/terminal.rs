//! The host's part in lending the terminal: it passes the scheduler's orders to the keeper.

use std::time::Duration;

use super::Supervisor;
use crate::channel::control::{TerminalOrder, ToKeeper};
use crate::model::{Time, WorkerId};
use crate::scheduler::Scheduler;
use crate::sys::{self, Modes, Terminal, Watch};
use crate::tree;

/// A pidfd does not tell of a stop, so under a terminal the forks are looked at this often.
const LOOK: Duration = Duration::from_millis(50);

/// For how long the host waits for the keeper to watch the terminal, or to take it back.
const PATIENCE: Duration = Duration::from_secs(5);

pub(crate) struct Lender {
    has_terminal: bool,
    /// The group whose turn it is, and the modes before that, in case the keeper dies.
    loan: Option<(i32, Option<Modes>)>,
}

impl Lender {
    pub fn new(supervisor: &mut Supervisor) -> Self {
        let has_terminal = Terminal::open().is_some();
        if has_terminal {
            // A fork can start without the keeper, which would miss a Ctrl-Z until it listens.
            supervisor.await_keeper(&ToKeeper::HasTerminal(sys::pid()));
        }
        Self { has_terminal, loan: None }
    }

    /// Finds the forks that wait for the terminal, and returns when to look again.
    pub fn look_at_forks(&self, supervisor: &Supervisor, scheduler: &mut Scheduler) -> Time {
        let mut next = Time::NEVER;
        for (key, pid) in supervisor.forks_in_own_groups().filter(|_| self.has_terminal) {
            if sys::wants_terminal(pid) {
                scheduler.handle_fork_prompt(key, pid);
            }
            next = sys::now() + LOOK;
        }
        next
    }

    /// Passes the terminal on. If its job has ended, the host has it again when this returns.
    #[cold]
    pub fn settle(&mut self, mut supervisor: Option<&mut Supervisor>, scheduler: &mut Scheduler) {
        while let Some(order) = scheduler.poll_terminal() {
            if let TerminalOrder::Lend(group) = order {
                self.loan
                    .get_or_insert_with(|| (group, Terminal::open().and_then(|it| it.modes())));
                if let Some(supervisor) = &mut supervisor {
                    supervisor.hold_back(scheduler.worker_at_terminal());
                    supervisor.tell_keeper(order);
                }
            } else {
                supervisor
                    .iter_mut()
                    .for_each(|supervisor| supervisor.await_keeper(&ToKeeper::Terminal(order)));
                self.take_back();
                supervisor.iter_mut().for_each(|supervisor| supervisor.hold_back(None));
            }
        }
    }

    /// Does what a dead keeper has left undone.
    fn take_back(&mut self) {
        let Some(((group, modes), terminal)) = self.loan.take().zip(Terminal::open()) else {
            return;
        };
        if let Some(own) = sys::group_of(0).filter(|_| tree::holds_terminal(&terminal, group)) {
            terminal.give(own, modes);
        }
    }
}

impl Supervisor {
    pub fn tell_keeper(&mut self, order: TerminalOrder) {
        self.keeper.send_now(&ToKeeper::Terminal(order), Vec::new());
    }

    /// Keeps this worker, and no other, from its next job, which would have the terminal out of turn.
    fn hold_back(&mut self, worker: Option<WorkerId>) {
        for link in &self.links {
            let is_held = worker == Some(link.worker);
            if link.mailbox.has_terminal() != is_held {
                link.mailbox.set_terminal(is_held);
                link.wake();
            }
        }
    }

    fn await_keeper(&mut self, message: &ToKeeper) {
        let Ok((done, receipt)) = sys::pipe() else {
            return self.keeper.send_now(message, Vec::new());
        };
        self.keeper.send_now(message, vec![receipt.into()]);
        let until = sys::now() + PATIENCE;
        while sys::poll(&mut [Watch::read(Some(&done))], until, None).is_err() {}
    }
}
