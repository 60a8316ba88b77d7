//! The graph of jobs as a picture.

use std::fmt::Write;

use super::Scheduler;
use super::condition::{Condition, Subject, Test};
use super::job::State;

impl Scheduler {
    /// The jobs that can be named, in Graphviz's language. Edges lead to the jobs that wait.
    pub fn describe_graph(&self) -> String {
        let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
        let mut jobs: Vec<_> = self.ids.iter().collect();
        jobs.sort_unstable();
        let mut text = String::from("digraph pool {\n");
        for (_, &key) in jobs {
            let (job, title) = (&self.jobs[key], escape(&self.title(key)));
            let state = match &job.state {
                State::Blocked => "blocked".into(),
                State::Running { .. } | State::RunningInHost { .. } | State::Forked => {
                    "running".into()
                }
                State::Finished(outcome) => outcome.status.to_string(),
                _ => "queued".into(),
            };
            let after = job.options().after.as_deref();
            let tooltip = after
                .map(|after| format!(", tooltip=\"after {}\"", escape(after)))
                .unwrap_or_default();
            let _ =
                writeln!(text, "  \"{title}\" [shape=box, label=\"{title}\\n{state}\"{tooltip}];");
            for label in &job.options().labels {
                let _ = writeln!(text, "  \"{title}\" -> \"{}\" [style=dotted];", escape(label));
            }
            for term in after
                .and_then(|after| Condition::parse(after).ok())
                .into_iter()
                .flat_map(|(_, terms)| terms)
            {
                let from = match term.subject {
                    Subject::Name(name) => name.into(),
                    Subject::Job(id) => {
                        self.ids.get(&id).map_or_else(|| format!("#{id}"), |&key| self.title(key))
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
}
