//! Workers as processes: asking the keeper to start and stop them, and hearing how they ended.

use std::fs::File;
use std::io;

use super::link::{Activity, Link, Standing};
use super::{Supervisor, duplicate};
use crate::channel::bundle::Results;
use crate::channel::control::{Fate, FromKeeper, TerminalOrder, ToKeeper};
use crate::channel::line::Gone;
use crate::channel::mailbox::{self, ClaimState};
use crate::model::{Exit, OfferId, Outcome, Stop, Time, WorkerId, describe};
use crate::scheduler::{Action, Scheduler};
use crate::sys;

impl Supervisor {
    pub(super) fn start(&mut self, worker: WorkerId, scheduler: &mut Scheduler) {
        let order = ToKeeper::Start(worker, scheduler.edition_of(worker));
        let slot = scheduler.slot_of(worker).unwrap_or_default();
        let mut start = || -> io::Result<()> {
            let file = sys::shared_file(c"pool-mailbox", mailbox::SIZE)?;
            let mut link = Link::new(worker, &file, self.max_value, self.max_output)?;
            link.set_slot(slot);
            self.keeper.send(&order, vec![file.into(), duplicate(&link.bell)?]);
            self.links.push(link);
            Ok(())
        };
        if let Err(error) = start() {
            let reason = format!("cannot start a worker: {}", describe(&error));
            scheduler.handle_ended(
                worker,
                &Fate::NotStarted { reason, lasting: true },
                Outcome::default(),
                Results::default(),
            );
        }
    }

    pub(super) fn keep_templates(&mut self, scheduler: &Scheduler) {
        self.keeper.send(&ToKeeper::Keep(scheduler.editions()), Vec::new());
    }

    /// Has the keeper go by the plan in this file from now on.
    pub fn send_plan(&mut self, plan: File) {
        self.keeper.send(&ToKeeper::Plan, vec![plan.into()]);
    }

    pub(super) fn condemn(
        &mut self,
        worker: WorkerId,
        offer_id: OfferId,
        stop: Stop,
        scheduler: &mut Scheduler,
    ) {
        // An item of a bundle that has its result is not to blame.
        self.catch_up(worker, offer_id, scheduler);
        let is_target = |link: &&mut Link| link.worker == worker && link.is_running(offer_id);
        let Some(link) = self.links.iter_mut().find(is_target) else { return };
        if link.mailbox.change_claim(offer_id, ClaimState::Condemned) {
            link.standing = Standing::Condemned;
            self.keeper.send(&ToKeeper::Stop(worker, stop), Vec::new());
            return;
        }
        // It has let go, so its result must be in the mailbox.
        link.collect(&mut self.board, scheduler, &mut self.keeper);
        if link.is_running(offer_id) && link.standing != Standing::Condemned {
            link.disown(&mut self.keeper);
        }
    }

    pub(super) fn hear_keeper(&mut self, scheduler: &mut Scheduler) -> Result<(), Gone> {
        self.keeper.flush();
        while let Some((message, _)) = self.keeper.receive()? {
            match message {
                FromKeeper::Hello { .. } => {}
                FromKeeper::Paused(worker) => {
                    self.collect(scheduler);
                    scheduler.handle_paused(worker);
                }
                FromKeeper::Prompts(worker, group) => {
                    self.collect(scheduler);
                    scheduler.handle_prompt(worker, group);
                }
                FromKeeper::Lent(group) => scheduler.handle_lent(group, true),
                FromKeeper::NoTerminal(group) => scheduler.handle_lent(group, false),
                FromKeeper::Suspended { since } => {
                    self.collect(scheduler);
                    scheduler.handle_suspended(Time(since));
                    self.postpone_deadlines(sys::now().since(Time(since)));
                    self.tell_keeper(TerminalOrder::Resume);
                }
                FromKeeper::Ended(worker, fate) => {
                    let exit = if let Fate::Exited(exit) = fate { Some(exit) } else { None };
                    self.end_worker(worker, &fate, exit, scheduler);
                }
            }
        }
        Ok(())
    }

    /// Settles the affairs of a worker that is gone.
    fn end_worker(
        &mut self,
        worker: WorkerId,
        fate: &Fate,
        exit: Option<Exit>,
        scheduler: &mut Scheduler,
    ) {
        self.collect(scheduler);
        let Some(index) = self.links.iter().position(|link| link.worker == worker) else { return };
        let mut link = self.links.remove(index);
        if link.mailbox.is_overwritten() {
            link.standing = Standing::Corrupt;
        }
        link.add_last_results();
        if link.standing == Standing::Corrupt {
            link.results.is_incomplete = true;
            self.blame_overwrite(&link, exit, scheduler);
        }
        if let Activity::Receiving(_, key, _) = link.activity {
            scheduler.handle_undelivered(key);
        }
        let mut outcome = link.crash(exit);
        if let Some(capture) = link.capture {
            capture.end(&mut outcome, &mut self.strays, scheduler);
        }
        scheduler.handle_ended(worker, fate, outcome, link.results);
    }

    /// The keeper is gone, as asked or not. The kernel kills the workers that it leaves.
    pub(super) fn lose_keeper(&mut self, scheduler: &mut Scheduler) {
        let reason = "the pool's keeper process died, so no worker can start: make a new pool";
        // No worker may begin a job from here on, or it would be taken for one that never ran.
        for offer_id in self.board.unaccounted().collect::<Vec<_>>() {
            self.carry_out(Action::Withdraw(offer_id), scheduler);
        }
        scheduler.handle_broken(reason);
        self.kill_forks(scheduler);
        let fate = Fate::NotStarted { reason: reason.into(), lasting: true };
        while let Some(link) = self.links.last() {
            self.end_worker(link.worker, &fate, None, scheduler);
        }
        for offer_id in self.board.unaccounted().collect::<Vec<_>>() {
            self.board.account(offer_id).into_iter().for_each(|key| scheduler.handle_returned(key));
        }
        // A service ends here.
        while scheduler.poll_action().is_some() {}
    }
}
