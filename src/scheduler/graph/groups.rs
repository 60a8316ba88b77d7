//! The graph itself: groups of jobs, and the jobs that wait on each.
//!
//! Every term waits on a group of jobs. A name is a group of one. A label's group is closed when a
//! term first uses it, and later jobs join a new one that has the old as a member. So N jobs after
//! a label of M cost N + M, not N × M.

use std::collections::{BTreeMap, HashMap, VecDeque};

use rustc_hash::FxHashMap;
use slab::Slab;

use super::condition::{Condition, Subject, Term, Test};
use super::cycle;
use crate::model::{Error, JobOptions, Status};
use crate::scheduler::jobs::{Jobs, Key, State};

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

struct Waiter {
    key: Key,
    /// Tells the job from a later one with the same key.
    id: u64,
    node: usize,
    test: Test,
}

#[derive(Default)]
struct Group {
    unfinished: usize,
    tally: Tally,
    waiters: Vec<Waiter>,
    /// The group that has this one as a member.
    successor: Option<usize>,
    /// A name or label stands for it, so it is kept when it has ended.
    is_named: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Vertex {
    Job(Key),
    Group(usize),
}

/// A job's part in the graph.
#[derive(Default)]
struct Ties {
    condition: Condition,
    groups: Vec<usize>,
    /// Which of them has this job alone, for terms that give its id.
    own: Option<usize>,
}

#[derive(Default)]
pub struct Graph {
    groups: Slab<Group>,
    /// Each name's or label's group, and whether it is a name.
    names: HashMap<String, (usize, bool)>,
    ties: FxHashMap<Key, Ties>,
    /// The jobs that have the option `hold`, and their ids.
    held: Vec<(Key, u64)>,
    /// The tallies of finished jobs that were not ok: two bits each, in blocks of 1,024.
    history: BTreeMap<u64, Box<[u8; 256]>>,
    /// Groups that have lost a member. A list, not recursion: a chain may be very long.
    endings: VecDeque<(usize, Tally)>,
    /// The waiters of the group that ended last, which have yet to hear of it.
    waking: (std::vec::IntoIter<Waiter>, Tally),
    /// Some caller is working through `next_affected`.
    is_spreading: bool,
    is_sweeping: bool,
    /// The jobs that `next_affected` did not name during a sweep, and their ids.
    passed_over: Vec<(Key, u64)>,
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

    pub(super) fn parse<'a>(&self, after: &'a str) -> Result<(Condition, Vec<Term<'a>>), Error> {
        Condition::parse(after, &|name| self.names.contains_key(name))
    }

    /// Whether a job with these options can take its place in the graph.
    pub fn check(&self, options: &JobOptions, jobs: &Jobs) -> Result<(), Error> {
        if options.name.iter().chain(&options.labels).any(String::is_empty) {
            return Err(Error::invalid("the empty string cannot be a name or label"));
        }
        let names = &self.names;
        let name = options
            .name
            .iter()
            .filter(|name| names.contains_key(*name) || options.labels.contains(name));
        let label = options
            .labels
            .iter()
            .filter(|label| names.get(*label).is_some_and(|&(_, is_name)| is_name));
        if let Some(taken) = name.chain(label).next() {
            return Err(Error::invalid(format!(
                "the name {taken} is taken: each job needs its own, but jobs may share a label"
            )));
        }
        let Some(after) = &options.after else { return Ok(()) };
        if options.hold {
            return Condition::check_form(after, &|name| names.contains_key(name));
        }
        let (_, terms) = self.parse(after)?;
        match &options.name {
            Some(name) if terms.iter().any(|term| term.subject == Subject::Name(name)) => {
                Err(Error::invalid(format!("these jobs form a cycle: {name} after {name}")))
            }
            _ => self.check_terms(&terms, jobs),
        }
    }

    fn check_terms(&self, terms: &[Term], jobs: &Jobs) -> Result<(), Error> {
        let problem = terms.iter().find_map(|term| match term.subject {
            Subject::Name(name) => (!self.names.contains_key(name))
                .then(|| format!("{name}, which no job has as its name or label")),
            Subject::Job(id) if jobs.key_of(id).is_ok() => None,
            Subject::Job(id) if id == 0 || id > jobs.last_id() => {
                Some(format!("job {id}, which does not exist"))
            }
            Subject::Job(id) if jobs.find(id).is_some_and(|job| !job.is_finished()) => {
                Some(format!(
                    "job {id}, which is an unfinished item of a map or part of a service: \
                 nothing can wait for one"
                ))
            }
            Subject::Job(id) => {
                (id + HISTORY < jobs.last_id()).then(|| format!("job {id}, which is too far back"))
            }
        });
        problem.map_or(Ok(()), |problem| Err(Error::invalid(format!("after names {problem}"))))
    }

    /// Gives a new job its names, and has it wait for what it comes after.
    pub fn add(&mut self, key: Key, jobs: &Jobs) {
        let options = jobs[key].options();
        self.ties.insert(key, Ties::default());
        // First, so that a job after its own label comes after that label's earlier jobs.
        if !options.hold {
            self.await_terms(key, jobs);
        }
        options.name.iter().for_each(|name| self.join(key, name, true));
        options.labels.iter().for_each(|label| self.join(key, label, false));
        if options.hold {
            self.held.push((key, jobs[key].id));
        }
    }

    /// Registers the terms of a condition that was checked.
    fn await_terms(&mut self, key: Key, jobs: &Jobs) {
        let options = jobs[key].options();
        let parsed = options.after.as_deref().and_then(|after| self.parse(after).ok());
        let Some((mut condition, terms)) = parsed else {
            return self.ties.entry(key).or_default().condition.value = Some(true);
        };
        for Term { subject, test, node } in terms {
            match self.group_of(subject, jobs) {
                Ok(group) => {
                    self.groups[group].waiters.push(Waiter { key, id: jobs[key].id, node, test })
                }
                Err(tally) => condition.decide(node, tally.passes(test)),
            }
        }
        self.ties.entry(key).or_default().condition = condition;
    }

    /// The group to wait on, or how its jobs have ended.
    fn group_of(&mut self, subject: Subject, jobs: &Jobs) -> Result<usize, Tally> {
        let id = match subject {
            Subject::Job(id) => id,
            Subject::Name(name) => {
                let group = self.names[name].0;
                return if self.groups[group].unfinished > 0 {
                    Ok(group)
                } else {
                    Err(self.groups[group].tally)
                };
            }
        };
        let Ok(key) = jobs.key_of(id) else { return Err(self.recall(id)) };
        if let State::Finished(outcome) = jobs[key].state() {
            return Err(Tally::of(outcome.status));
        }
        let ties = self.ties.entry(key).or_default();
        Ok(*ties.own.get_or_insert_with(|| {
            let group = self.groups.insert(Group { unfinished: 1, ..Group::default() });
            ties.groups.push(group);
            group
        }))
    }

    /// Whether a blocked job is to run or to be skipped, once that is decided.
    pub fn decision(&self, key: Key) -> Option<bool> {
        self.ties.get(&key)?.condition.value
    }

    /// Takes note of a job's end. If it returns true, call `next_affected` until that has no more.
    #[inline]
    pub fn note_end(&mut self, key: Key, status: Status) -> bool {
        if self.ties.is_empty() {
            return false;
        }
        let Some(ties) = self.ties.remove(&key) else { return false };
        self.endings.extend(ties.groups.into_iter().map(|group| (group, Tally::of(status))));
        !std::mem::replace(&mut self.is_spreading, true)
    }

    /// The next blocked job of whose condition a term has been decided.
    pub fn next_affected(&mut self, jobs: &Jobs) -> Option<Key> {
        loop {
            let (waiters, tally) = &mut self.waking;
            for Waiter { key, id, node, test } in
                waiters.filter(|it| jobs.is_blocked(it.key, it.id))
            {
                self.ties.entry(key).or_default().condition.decide(node, tally.passes(test));
                if !self.is_sweeping {
                    return Some(key);
                }
                self.passed_over.push((key, id));
            }
            let Some((index, ending)) = self.endings.pop_front() else {
                self.is_spreading = false;
                return None;
            };
            let group = &mut self.groups[index];
            group.tally.any_not_ok |= ending.any_not_ok;
            group.tally.any_failed |= ending.any_failed;
            group.unfinished -= 1;
            if group.unfinished == 0 {
                self.waking = (std::mem::take(&mut group.waiters).into_iter(), group.tally);
                self.endings.extend(group.successor.map(|successor| (successor, group.tally)));
                if !group.is_named {
                    self.groups.remove(index);
                }
            }
        }
    }

    /// While many jobs are being ended at once, `next_affected` names none, so that none of them is
    /// unblocked by the end of another. Returns the previous setting.
    pub fn set_sweeping(&mut self, is_sweeping: bool) -> bool {
        std::mem::replace(&mut self.is_sweeping, is_sweeping)
    }

    pub fn take_passed_over(&mut self) -> Vec<(Key, u64)> {
        std::mem::take(&mut self.passed_over)
    }

    /// The jobs that are still held, and their ids.
    pub fn take_held(&mut self, jobs: &Jobs) -> Vec<(Key, u64)> {
        self.held.drain(..).filter(|&(key, id)| jobs.is_blocked(key, id)).collect()
    }

    /// Has held jobs, which may name each other in any order, wait for what they come after.
    pub fn link(&mut self, held: &[(Key, u64)], jobs: &Jobs) -> Result<(), Error> {
        for &(key, _) in held {
            if let Some(after) = &jobs[key].options().after {
                self.check_terms(&self.parse(after)?.1, jobs)?;
            }
            self.await_terms(key, jobs);
        }
        let roots = held.iter().map(|&(key, _)| Vertex::Job(key)).collect();
        let Some(cycle) = cycle::find(roots, |vertex| self.followers(vertex, jobs)) else {
            return Ok(());
        };
        let mut titles = cycle.into_iter().rev().filter_map(|vertex| match vertex {
            Vertex::Job(key) => Some(jobs[key].title()),
            Vertex::Group(_) => None,
        });
        let mut names: Vec<_> = titles.by_ref().take(20).collect();
        names.push(if titles.next().is_some() { "...".into() } else { names[0].clone() });
        Err(Error::invalid(format!("these jobs form a cycle: {}", names.join(" after "))))
    }

    fn followers(&self, vertex: Vertex, jobs: &Jobs) -> Vec<Vertex> {
        match vertex {
            Vertex::Job(key) => {
                let groups = self.ties.get(&key).into_iter().flat_map(|ties| &ties.groups);
                groups.map(|&group| Vertex::Group(group)).collect()
            }
            Vertex::Group(group) => {
                let Group { waiters, successor, .. } = &self.groups[group];
                let blocked = waiters.iter().filter(|it| jobs.is_blocked(it.key, it.id));
                blocked.map(|it| Vertex::Job(it.key)).chain(successor.map(Vertex::Group)).collect()
            }
        }
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty() && self.ties.is_empty()
    }
}
