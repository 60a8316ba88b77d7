//! Held jobs, which may name each other in any order: checking them, and letting them go.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::Scheduler;
use super::condition::Condition;
use super::job::{Key, Verdict};
use crate::model::{Error, Status};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Vertex {
    Job(Key),
    Group(usize),
}

impl Scheduler {
    /// Lets the held jobs go, or skips them all if they cannot be put in order.
    pub fn release(&mut self) -> Result<(), Error> {
        let mut held = std::mem::take(&mut self.graph.held);
        held.retain(|&(key, id)| self.is_blocked(key, id));
        let checked = self.link_held(&held);
        let verdict = checked.as_ref().err().map(|error| Verdict {
            status: Status::Skipped,
            reason: format!("the job was skipped with all that were held, because {error}").into(),
        });
        if let Some(verdict) = verdict {
            let ids: BTreeSet<u64> = held.iter().map(|&(_, id)| id).collect();
            self.end_all(&verdict, |job| ids.contains(&job.id));
        }
        for (key, id) in held {
            if self.is_blocked(key, id) {
                self.unblock(key);
            }
        }
        checked
    }

    fn link_held(&mut self, held: &[(Key, u64)]) -> Result<(), Error> {
        for &(key, _) in held {
            let Some(options) = self.jobs[key].options.clone() else { continue };
            if let Some(after) = &options.after {
                self.check_terms(&Condition::parse(after)?.1)?;
            }
            self.await_terms(key, &options);
        }
        let Some(cycle) = self.find_cycle(held) else { return Ok(()) };
        let mut names: Vec<_> = cycle.iter().rev().take(20).map(|&key| self.title(key)).collect();
        names.push(if cycle.len() > names.len() { "...".into() } else { names[0].clone() });
        Err(Error::invalid(format!("these jobs form a cycle: {}", names.join(" after "))))
    }

    fn followers(&self, vertex: Vertex) -> Vec<Vertex> {
        match vertex {
            Vertex::Job(key) => self
                .graph
                .ties
                .get(&key)
                .into_iter()
                .flat_map(|ties| &ties.groups)
                .map(|&group| Vertex::Group(group))
                .collect(),
            Vertex::Group(group) => {
                let group = &self.graph.groups[group];
                let waiters =
                    group.waiters.iter().filter(|waiter| self.is_blocked(waiter.key, waiter.id));
                waiters
                    .map(|waiter| Vertex::Job(waiter.key))
                    .chain(group.successor.map(Vertex::Group))
                    .collect()
            }
        }
    }

    /// The jobs of some cycle, each followed by one that waits for it.
    fn find_cycle(&self, held: &[(Key, u64)]) -> Option<Vec<Key>> {
        let mut is_on_path = FxHashMap::default();
        let mut path =
            vec![(None, held.iter().map(|&(key, _)| Vertex::Job(key)).collect::<Vec<_>>())];
        while let Some((vertex, unvisited)) = path.last_mut() {
            let Some(next) = unvisited.pop() else {
                is_on_path.extend(vertex.map(|vertex| (vertex, false)));
                path.pop();
                continue;
            };
            match is_on_path.get(&next) {
                Some(false) => {}
                Some(true) => {
                    let cycle = path
                        .iter()
                        .filter_map(|(vertex, _)| *vertex)
                        .skip_while(|&vertex| vertex != next);
                    return Some(
                        cycle
                            .filter_map(|vertex| {
                                if let Vertex::Job(key) = vertex { Some(key) } else { None }
                            })
                            .collect(),
                    );
                }
                None => {
                    is_on_path.insert(next, true);
                    path.push((Some(next), self.followers(next)));
                }
            }
        }
        None
    }

    /// What `after` would call the job.
    pub(super) fn title(&self, key: Key) -> String {
        let job = &self.jobs[key];
        job.options().name.clone().unwrap_or_else(|| format!("#{}", job.id))
    }
}
