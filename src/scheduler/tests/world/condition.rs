//! What an `after` condition means, worked out afresh from the ledger each time.

use super::{Kind, World};
use crate::model::Status;

#[derive(Clone, Copy)]
pub enum Test {
    Ok,
    Failed,
    Ended,
}

pub enum Subject {
    Job(usize),
    /// A name or a label, and the jobs that have it.
    Word(String, Vec<usize>),
}

pub enum Condition {
    Term(Test, Subject),
    Not(Box<Self>),
    And(Box<[Self; 2]>),
    Or(Box<[Self; 2]>),
}

impl Condition {
    pub fn text(&self) -> String {
        match self {
            Self::Term(test, subject) => {
                let subject = match subject {
                    Subject::Job(name) => format!("#{}", name + 1),
                    Subject::Word(word, _) => word.clone(),
                };
                match test {
                    Test::Ok => subject,
                    Test::Failed => format!("failed({subject})"),
                    Test::Ended => format!("ended({subject})"),
                }
            }
            Self::Not(inner) => format!("not {}", inner.text()),
            Self::And(both) => format!("({} and {})", both[0].text(), both[1].text()),
            Self::Or(both) => format!("({} or {})", both[0].text(), both[1].text()),
        }
    }

    /// Has each name and label stand for the jobs that have it by now.
    pub fn bind(&mut self, world: &World) {
        match self {
            Self::Term(_, Subject::Job(_)) => {}
            Self::Term(_, Subject::Word(word, members)) => {
                let has_word = |&name: &usize| {
                    let options = &world.records[name].options;
                    options.name.iter().chain(&options.labels).any(|it| it == word)
                };
                *members = (0..world.records.len()).filter(has_word).collect();
            }
            Self::Not(inner) => inner.bind(world),
            Self::And(both) | Self::Or(both) => both.iter_mut().for_each(|it| it.bind(world)),
        }
    }

    /// Whether it names an item whose outcome only the pool knows, as the map still has it.
    pub fn is_unknown(&self, world: &World) -> bool {
        let Self::Term(_, Subject::Job(name)) = *self else { return false };
        world.records[name].kind == Kind::Item && world.ending(name).is_none()
    }

    /// `None` while it is undecided. An unknown item counts as ok if its last attempt was.
    pub fn value(&self, world: &World) -> Option<bool> {
        match self {
            Self::Term(_, Subject::Job(name)) if self.is_unknown(world) => {
                (world.records[*name].last == Some(Status::Ok)).then_some(true)
            }
            Self::Term(test, subject) => {
                let members = match subject {
                    Subject::Job(name) => std::slice::from_ref(name),
                    Subject::Word(_, members) => members,
                };
                let ends = members.iter().map(|&name| world.ending(name));
                let mut ends = ends.collect::<Option<Vec<_>>>()?.into_iter();
                Some(match test {
                    Test::Ok => ends.all(|status| status == Status::Ok),
                    Test::Failed => ends.any(Status::is_failure),
                    Test::Ended => true,
                })
            }
            Self::Not(inner) => inner.value(world).map(|value| !value),
            Self::And(both) | Self::Or(both) => {
                let decisive = Some(matches!(self, Self::Or(_)));
                let values = [both[0].value(world), both[1].value(world)];
                if values.contains(&decisive) { decisive } else { values[0].and(values[1]) }
            }
        }
    }
}
