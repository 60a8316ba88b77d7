//! What a reload does to the workers: the trial, the roll, and the way back.

use std::time::Duration;

use super::{Asker, Editions, Member, Phase, Workers};
use crate::channel::control::Edition;
use crate::model::WorkerId;
use crate::scheduler::agenda::{Action, Agenda};

/// How long a worker may go on starting with code that is not wanted.
const NEEDLESS_START: Duration = Duration::from_secs(1);

impl Workers {
    pub fn edition_of(&self, worker: WorkerId) -> Edition {
        self.members.get(&worker).map_or(self.editions.current, |member| member.edition)
    }

    pub fn editions(&self) -> Vec<Edition> {
        self.editions.kept()
    }

    /// Begins to replace every worker. Each leaves once a new one is ready.
    pub fn replace(&mut self, asker: Asker, agenda: &mut Agenda) {
        // Before the first worker, nothing has been loaded.
        if self.is_broken() || self.started() == 0 {
            return;
        }
        (self.trouble, self.failures) = (None, 0);
        self.editions.begin_trial(asker);
        self.end_needless_starts(agenda);
    }

    pub(super) fn give_up_reload(&mut self, edition: Edition, reason: &str, agenda: &mut Agenda) {
        let was_on_trial = self.editions.trial == Some(edition);
        self.editions.give_up(edition, reason);
        if was_on_trial {
            agenda.push(Action::Reload);
        } else if self.editions.current != edition {
            self.follow_editions(agenda);
        } else {
            // Going back has failed too. Any worker that is up is better than none.
            self.members.values_mut().for_each(|member| member.is_outdated = false);
            self.outdated = 0;
        }
    }

    /// Another edition has become the current one.
    pub(super) fn follow_editions(&mut self, agenda: &mut Agenda) {
        self.end_needless_starts(agenda);
        for member in self.members.values_mut() {
            member.is_outdated = !member.is_extra && member.edition != self.editions.current;
        }
        self.outdated = self.members.values().filter(|member| member.is_outdated).count();
    }

    /// Sends away the workers that are still starting with code that is not wanted.
    fn end_needless_starts(&mut self, agenda: &mut Agenda) {
        let Editions { current, trial, .. } = self.editions;
        self.end_starts(|it| it.edition != current && Some(it.edition) != trial, agenda);
        agenda.push(Action::Reload);
    }

    /// Sends away chosen workers that are still starting. They may hang, so they are soon killed.
    pub(super) fn end_starts(&mut self, is_chosen: impl Fn(&Member) -> bool, agenda: &mut Agenda) {
        let deadline = agenda.now() + NEEDLESS_START.min(self.settings.start_timeout);
        for worker in self.select(|it| matches!(it.phase, Phase::Starting { .. }) && is_chosen(it))
        {
            self.note_leaving(worker, agenda);
            self.swap_alarm(worker, deadline, agenda);
            agenda.push(Action::Retire(worker));
        }
    }

    /// Sends all workers away at once. Later ones come from a new template.
    pub fn start_over(&mut self, agenda: &mut Agenda) {
        self.editions.start_over();
        agenda.push(Action::Reload);
        self.retire_all(|member| member.phase != Phase::Leaving, agenda);
    }

    /// Whether this worker's failure to start would count against a reload.
    pub fn is_of_reload(&self, worker: WorkerId) -> bool {
        self.editions.fallback.is_some() || self.is_on_trial(worker)
    }

    pub fn is_on_trial(&self, worker: WorkerId) -> bool {
        self.editions.trial == Some(self.edition_of(worker))
    }

    /// Why a reload has failed, and whether that needs a warning. Each is handed out once.
    pub fn take_reload_news(&mut self) -> Option<(String, bool)> {
        self.editions.news.take()
    }

    /// Starts the worker of a trial or the next successor, or ends a reload that is complete.
    #[cold]
    pub(super) fn plan_reload(&mut self, wanted: usize, size: usize, agenda: &mut Agenda) {
        let is_settled = size == self.ready && size >= wanted && self.successors == 0;
        let has_room =
            self.extras + self.successors == 0 && size <= self.limit() && self.may_start();
        // A pool that recycles its workers may never be settled, and an old job may run for long.
        let is_proved = (is_settled || self.editions.proofs >= wanted) && self.successors == 0;
        if self.editions.fallback.is_some() && is_proved && !self.has_any_to_replace() {
            self.editions.fallback = None;
            agenda.push(Action::Reload);
        }
        match self.editions.trial {
            Some(trial) if has_room => self.start(trial, true, agenda),
            None if is_settled && has_room && self.outdated > 0 => {
                self.start(self.editions.current, true, agenda)
            }
            _ => {}
        }
    }
}
