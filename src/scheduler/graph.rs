//! Dependencies: which jobs wait for which, and what follows when one ends.
//!
//! Every term waits on a group of jobs. A name is a group of one. A label's group is closed when a
//! term first uses it, and later jobs join a new one that has the old as a member. So N jobs after
//! a label of M cost N + M, not N × M.

use std::collections::{BTreeMap, HashMap, VecDeque};

use rustc_hash::FxHashMap;
use slab::Slab;

use super::Scheduler;
use super::condition::{Condition, Subject, Term, Test, validate_name};
use super::job::{Key, State, Verdict};
use crate::model::{Error, JobOptions, Status};

/// How far back the pool remembers how reaped jobs ended. That takes 2 MiB at the most.
const HISTORY: u64 = 1 << 22;

/// How some jobs have ended, as far as a term can ask.
#[derive(Clone, Copy, Default)]
struct Tally {
    any_not_ok: bool,
    any_failed: bool,
}

impl Tally {
    fn of(status: Status) -> Self {
        Self { any_not_ok: status != Status::Ok, any_failed: status.is_failure() }
    }

    fn passes(self, test: Test) -> bool {
        match test {
            Test::AllOk => !self.any_not_ok,
            Test::AnyFailed => self.any_failed,
            Test::Ended => true,
        }
    }
}

pub(super) struct Waiter {
    pub key: Key,
    /// Tells the job from a later one with the same key.
    pub id: u64,
    node: usize,
    test: Test,
}

#[derive(Default)]
pub(super) struct Group {
    unfinished: usize,
    tally: Tally,
    pub waiters: Vec<Waiter>,
    /// The group that has this one as a member.
    pub successor: Option<usize>,
    /// A name or label stands for it, so it is kept when it has ended.
    is_named: bool,
}

/// A job's part in the graph.
#[derive(Default)]
pub(super) struct Ties {
    condition: Condition,
    pub groups: Vec<usize>,
    /// Which of them has this job alone, for terms that give its id.
    own: Option<usize>,
}

#[derive(Default)]
pub(super) struct Graph {
    pub groups: Slab<Group>,
    /// Each name's or label's group, and whether it is a name.
    names: HashMap<String, (usize, bool)>,
    pub ties: FxHashMap<Key, Ties>,
    pub held: Vec<(Key, u64)>,
    /// The tallies of finished jobs that were not ok: two bits each, in blocks of 1,024.
    history: BTreeMap<u64, Box<[u8; 256]>>,
    /// Groups that have lost a member. A list, not recursion: a chain may be very long.
    endings: VecDeque<(usize, Tally)>,
    is_spreading: bool,
}

impl Graph {
    pub fn remember(&mut self, id: u64, status: Status) {
        let tally = Tally::of(status);
        let bits = u8::from(tally.any_not_ok) | u8::from(tally.any_failed) << 1;
        self.history.entry(id >> 10).or_insert_with(|| Box::new([0; 256]))
            [(id as usize & 1023) / 4] |= bits << (id % 4 * 2);
        while self
            .history
            .first_key_value()
            .is_some_and(|(&block, _)| ((block + 1) << 10) + HISTORY < id)
        {
            self.history.pop_first();
        }
    }

    fn recall(&self, id: u64) -> Tally {
        let bits = self
            .history
            .get(&(id >> 10))
            .map_or(0, |block| block[(id as usize & 1023) / 4] >> (id % 4 * 2));
        Tally { any_not_ok: bits & 1 != 0, any_failed: bits & 2 != 0 }
    }

    fn join(&mut self, key: Key, name: &str, is_name: bool) {
        let known = self.names.get(name).map(|&(group, _)| group);
        let group =
            known.filter(|&group| self.groups[group].waiters.is_empty()).unwrap_or_else(|| {
                let group = self.groups.insert(Group {
                    is_named: true,
                    unfinished: known.iter().len(),
                    ..Group::default()
                });
                if let Some(earlier) = known.map(|earlier| &mut self.groups[earlier]) {
                    (earlier.successor, earlier.is_named) = (Some(group), false);
                }
                self.names.insert(name.into(), (group, is_name));
                group
            });
        self.groups[group].unfinished += 1;
        self.ties.entry(key).or_default().groups.push(group);
    }
}

impl Scheduler {
    /// Whether a job with these options can take its place in the graph.
    pub(super) fn check_ties(&self, options: &JobOptions) -> Result<(), Error> {
        options.name.iter().chain(&options.labels).try_for_each(|name| validate_name(name))?;
        let names = &self.graph.names;
        let name = options
            .name
            .iter()
            .filter(|name| names.contains_key(*name) || options.labels.contains(name));
        let label = options
            .labels
            .iter()
            .filter(|label| names.get(*label).is_some_and(|&(_, is_name)| is_name));
        if let Some(taken) = name.chain(label).next() {
            return Err(Error::invalid(format!("the name {taken} is taken")));
        }
        let Some(after) = &options.after else { return Ok(()) };
        let (_, terms) = Condition::parse(after)?;
        if options.hold {
            return Ok(());
        }
        match &options.name {
            Some(name) if terms.iter().any(|term| term.subject == Subject::Name(name)) => {
                Err(Error::invalid(format!("these jobs form a cycle: {name} after {name}")))
            }
            _ => self.check_terms(&terms),
        }
    }

    pub(super) fn check_terms(&self, terms: &[Term]) -> Result<(), Error> {
        let problem = terms.iter().find_map(|term| match term.subject {
            Subject::Name(name) => (!self.graph.names.contains_key(name))
                .then(|| format!("{name}, which no job has as its name or label")),
            Subject::Job(id) if self.ids.contains_key(&id) => None,
            Subject::Job(id) if id == 0 || id > self.last_id => {
                Some(format!("job {id}, which does not exist"))
            }
            Subject::Job(id) => {
                (id + HISTORY < self.last_id).then(|| format!("job {id}, which is too far back"))
            }
        });
        problem.map_or(Ok(()), |problem| Err(Error::invalid(format!("after names {problem}"))))
    }

    /// Gives a new job its names, and has it wait for what it comes after.
    pub(super) fn tie(&mut self, key: Key, options: &JobOptions) {
        self.jobs[key].state = State::Blocked;
        self.stats.blocked += 1;
        self.graph.ties.insert(key, Ties::default());
        // First, so that a job after its own label comes after that label's earlier jobs.
        if !options.hold {
            self.await_terms(key, options);
        }
        options.name.iter().for_each(|name| self.graph.join(key, name, true));
        options.labels.iter().for_each(|label| self.graph.join(key, label, false));
        if options.hold {
            self.graph.held.push((key, self.jobs[key].id));
        }
    }

    /// Registers the terms of a condition that was checked.
    pub(super) fn await_terms(&mut self, key: Key, options: &JobOptions) {
        let parsed = options.after.as_deref().and_then(|after| Condition::parse(after).ok());
        let Some((mut condition, terms)) = parsed else {
            return self.graph.ties.entry(key).or_default().condition.value = Some(true);
        };
        for Term { subject, test, node } in terms {
            match self.group_of(subject) {
                Ok(group) => self.graph.groups[group].waiters.push(Waiter {
                    key,
                    id: self.jobs[key].id,
                    node,
                    test,
                }),
                Err(tally) => condition.decide(node, tally.passes(test)),
            }
        }
        self.graph.ties.entry(key).or_default().condition = condition;
    }

    /// The group to wait on, or how its jobs have ended.
    fn group_of(&mut self, subject: Subject) -> Result<usize, Tally> {
        let graph = &mut self.graph;
        let id = match subject {
            Subject::Job(id) => id,
            Subject::Name(name) => {
                let group = graph.names[name].0;
                return if graph.groups[group].unfinished > 0 {
                    Ok(group)
                } else {
                    Err(graph.groups[group].tally)
                };
            }
        };
        let Some(&key) = self.ids.get(&id) else { return Err(graph.recall(id)) };
        if let State::Finished(outcome) = &self.jobs[key].state {
            return Err(Tally::of(outcome.status));
        }
        let ties = graph.ties.entry(key).or_default();
        Ok(*ties.own.get_or_insert_with(|| {
            let group = graph.groups.insert(Group { unfinished: 1, ..Group::default() });
            ties.groups.push(group);
            group
        }))
    }

    pub(super) fn is_blocked(&self, key: Key, id: u64) -> bool {
        self.jobs.get(key).is_some_and(|job| job.id == id && matches!(job.state, State::Blocked))
    }

    /// Queues or skips a blocked job, if its condition is decided.
    pub(super) fn unblock(&mut self, key: Key) {
        match self.graph.ties.get(&key).and_then(|ties| ties.condition.value) {
            None => {}
            Some(true) => {
                self.stats.blocked -= 1;
                self.enqueue_after_delay(key);
            }
            Some(false) => {
                let after = self.jobs[key].options().after.as_deref().unwrap_or_default();
                let shown: String = after.chars().take(200).collect();
                let reason = format!("the job was skipped, because it runs only after {shown}");
                self.end_early(key, &Verdict { status: Status::Skipped, reason: reason.into() });
            }
        }
    }

    /// Passes a job's end on to all that wait for it.
    pub(super) fn spread_end(&mut self, ties: Ties, status: Status) {
        self.graph.endings.extend(ties.groups.into_iter().map(|group| (group, Tally::of(status))));
        if std::mem::replace(&mut self.graph.is_spreading, true) {
            return;
        }
        while let Some((index, ending)) = self.graph.endings.pop_front() {
            let group = &mut self.graph.groups[index];
            group.tally.any_not_ok |= ending.any_not_ok;
            group.tally.any_failed |= ending.any_failed;
            group.unfinished -= 1;
            if group.unfinished > 0 {
                continue;
            }
            let (tally, waiters, successor) =
                (group.tally, std::mem::take(&mut group.waiters), group.successor);
            if !group.is_named {
                self.graph.groups.remove(index);
            }
            self.graph.endings.extend(successor.map(|successor| (successor, tally)));
            for Waiter { key, id, node, test } in waiters {
                if self.is_blocked(key, id) {
                    self.graph
                        .ties
                        .entry(key)
                        .or_default()
                        .condition
                        .decide(node, tally.passes(test));
                    if !self.is_sweeping {
                        self.unblock(key);
                    }
                }
            }
        }
        self.graph.is_spreading = false;
    }
}
