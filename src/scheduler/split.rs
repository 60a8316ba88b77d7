//! Jobs that the host forks when it chooses: the scheduler only says when each may start.

use std::time::Duration;

use super::job::{Key, State};
use super::{Action, Scheduler, Timer, Work};
use crate::channel::board::Traits;
use crate::model::{Bytes, Error, JobOptions};

impl Scheduler {
    /// Accepts a job that is to be split off.
    pub fn reserve(&mut self, options: &JobOptions) -> Result<u64, Error> {
        self.check_room()?;
        if options.retries > 0 {
            return Err(Error::invalid("a split runs only once: it takes no retries"));
        }
        self.accept(Work::Call(Bytes::new(), Traits::SPLIT), options)
    }

    /// The job to split off next, or `None` if that takes waiting. Outcomes come first, so that the
    /// host learns of each end before the start that it allowed.
    pub fn next_split(&self, most: usize) -> Result<Option<u64>, Error> {
        if self.has_outcome() {
            return Err(Error::Unreaped);
        }
        if self.ids.is_empty() {
            return Err(Error::Empty);
        }
        let has_slot = self.forks < self.settings.max_workers.min(most);
        Ok(self.split_queue.first().filter(|_| has_slot).map(|key| self.jobs[key].id))
    }

    /// Has a reserved job run now, whatever it waits for. The caller has to fork, and to answer
    /// with `handle_fork_ended`.
    pub fn begin_split(&mut self, id: u64) -> Result<(Key, JobOptions), Error> {
        self.check_open()?;
        let key = self.key_of(id)?;
        match self.jobs[key].state {
            _ if !self.jobs[key].traits.has(Traits::SPLIT) => {
                return Err(Error::invalid(format!("job {id} was not reserved")));
            }
            State::Queued => self.split_queue.remove(&mut self.jobs, key),
            State::Blocked => self.stats.blocked -= 1,
            State::Resting => self.set_alarm(key, crate::model::Time::NEVER),
            _ => return Err(Error::invalid(format!("job {id} has begun or ended already"))),
        }
        self.forks += 1;
        self.jobs[key].state = State::Forked;
        Ok((key, self.jobs[key].options().clone()))
    }

    /// Sends a signal to a job that runs in a fork of the host, if it still does after `delay`.
    pub fn signal(
        &mut self,
        id: u64,
        signal: i32,
        whole_tree: bool,
        delay: Duration,
    ) -> Result<(), Error> {
        let traits = self.jobs[self.key_of(id)?].traits;
        if !traits.has(Traits::FORK) && !traits.has(Traits::SPLIT) {
            return Err(Error::invalid(format!("job {id} does not run in a fork of the host")));
        }
        if delay.is_zero() {
            self.actions.push_back(Action::SignalFork(id, signal, whole_tree));
        } else {
            self.timers.insert(((self.clock)() + delay, Timer::Signal(id, signal, whole_tree)));
        }
        Ok(())
    }

    /// A closed pool does not wait for its splits: those that run are left to themselves.
    pub(super) fn abandon_splits(&mut self) {
        if self.jobs.iter().any(|(_, job)| job.traits.has(Traits::SPLIT)) {
            let verdict = super::job::Verdict::cancelled();
            self.end_all(&verdict, |job| {
                job.traits.has(Traits::SPLIT) && !matches!(job.state, State::Forked)
            });
            self.actions.push_back(Action::AbandonSplits);
        }
    }
}
