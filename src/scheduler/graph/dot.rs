//! The graph of jobs as a picture.

use std::fmt::Write;

use super::condition::{Subject, Test};
use super::groups::Graph;
use crate::model::Origin;
use crate::scheduler::jobs::{Jobs, State};

/// The jobs that can be named, in Graphviz's language. Edges lead to the jobs that wait.
pub fn describe(graph: &Graph, jobs: &Jobs) -> String {
    let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
    let mut named: Vec<_> = jobs.iter().filter(|(_, job)| job.origin() == Origin::Job).collect();
    named.sort_unstable_by_key(|(_, job)| job.id);
    let mut text = String::from("digraph pool {\n");
    for (_, job) in named {
        let title = escape(&job.title());
        let state = match job.state() {
            State::Blocked => "blocked".into(),
            State::Running { .. } | State::RunningInHost { .. } | State::Forked => "running".into(),
            State::Finished(outcome) => outcome.status.to_string(),
            _ => "queued".into(),
        };
        let after = job.options().after.as_deref();
        let tooltip =
            after.map(|after| format!(", tooltip=\"after {}\"", escape(after))).unwrap_or_default();
        let _ = writeln!(text, "  \"{title}\" [shape=box, label=\"{title}\\n{state}\"{tooltip}];");
        for label in &job.options().labels {
            let _ = writeln!(text, "  \"{title}\" -> \"{}\" [style=dotted];", escape(label));
        }
        for term in
            after.and_then(|after| graph.parse(after).ok()).into_iter().flat_map(|(_, terms)| terms)
        {
            let from = match term.subject {
                Subject::Name(name) => name.into(),
                Subject::Job(id) => {
                    jobs.key_of(id).map_or_else(|_| format!("#{id}"), |key| jobs[key].title())
                }
            };
            let test = match term.test {
                Test::AllOk => "",
                Test::AnyFailed => " [label=failed]",
                Test::Ended => " [label=ended]",
            };
            let _ = writeln!(text, "  \"{}\" -> \"{title}\"{test};", escape(&from));
        }
    }
    text + "}\n"
}
