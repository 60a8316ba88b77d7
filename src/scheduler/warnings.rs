//! Failures that are no job's outcome: how many there have been, and which are worth saying.

use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::model::{Events, Time, WorkerId};

/// A repeat is said only after a pause, which doubles each time.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

/// So many different texts of a topic are said without a pause.
const MAX_TEXTS: usize = 5;

/// After so long without a failure, the next one is news again.
const QUIET: Duration = Duration::from_secs(600);

/// A flood of one topic does not hide another.
#[derive(Clone, Copy)]
pub(super) enum Topic {
    Teardown,
    Run,
    Start,
    IdleDeath,
    /// An item has printed what nothing takes.
    Output,
    /// The output of a failed attempt stays in a handle.
    Remains,
}

#[derive(Default)]
struct Repeats {
    count: u64,
    /// The last text, if it was held back.
    unsaid: Option<String>,
    texts: Vec<String>,
    pause: Duration,
    /// When the last failure came, and when the pause ends.
    times: Option<(Time, Time)>,
}

impl Repeats {
    fn counted(&self, text: &str) -> String {
        format!("{text} ({} such failures in all)", self.count)
    }

    fn note(&mut self, text: String, now: Time) -> Option<String> {
        self.count += 1;
        let due = self.times.filter(|&(last, _)| now.since(last) < QUIET).map(|(_, due)| due);
        if due.is_none() {
            (self.texts, self.pause) = (Vec::new(), FIRST_PAUSE);
        }
        let is_new = self.texts.len() < MAX_TEXTS && !self.texts.contains(&text);
        if let Some(due) = due.filter(|&due| !is_new && now < due) {
            (self.unsaid, self.times) = (Some(text), Some((now, due)));
            return None;
        }
        let has_gap = self.unsaid.take().is_some();
        let said = if is_new && !has_gap { text.clone() } else { self.counted(&text) };
        if is_new {
            self.texts.push(text);
        } else {
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        }
        self.times = Some((now, now + self.pause));
        Some(said)
    }
}

#[derive(Default)]
pub(super) struct Warnings {
    topics: [Repeats; 6],
    /// The workers that have taken their last job, and whether each has failed since.
    pub leavers: FxHashMap<WorkerId, bool>,
    /// Why a worker did not start, while it is open whether any other will.
    pub failed_start: Option<String>,
    pub idle_deaths: u64,
    /// The callbacks for lines of which it has been said that they need `capture`.
    pub idle_callbacks: Events,
    pub failed_teardowns: u64,
    pub failed_reloads: u64,
    /// No more than so many warnings wait as events.
    pub untaken: usize,
    /// Lines for standard error.
    pub unheard: String,
}

impl Warnings {
    /// Counts a failure, and returns what to say of it now, if anything.
    pub fn note(&mut self, topic: Topic, text: String, now: Time) -> Option<String> {
        self.topics[topic as usize].note(text, now)
    }

    /// What to say at the end, of the failures that were held back.
    pub fn take_totals(&mut self) -> Vec<String> {
        let total = |topic: &mut Repeats| topic.unsaid.take().map(|text| topic.counted(&text));
        self.topics.iter_mut().filter_map(total).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is said of a failure every tenth of a second.
    fn said(warnings: &mut Warnings, texts: impl Iterator<Item = String>) -> Vec<String> {
        let times = (0..).map(|step| Time(0) + Duration::from_millis(100 * step));
        texts.zip(times).filter_map(|(text, now)| warnings.note(Topic::Run, text, now)).collect()
    }

    #[test]
    fn repeats_are_counted_at_growing_pauses_and_at_the_end() {
        let mut warnings = Warnings::default();
        let counted = |count| format!("no ({count} such failures in all)");
        let lines = said(&mut warnings, std::iter::repeat_n("no".into(), 100));
        assert_eq!(lines, ["no".into(), counted(11), counted(31), counted(71)]);
        assert_eq!(warnings.take_totals(), [counted(100)]);
        assert!(warnings.take_totals().is_empty());
    }

    #[test]
    fn texts_that_all_differ_do_not_flood_or_hide_another_topic() {
        let mut warnings = Warnings::default();
        let lines = said(&mut warnings, (0..10).map(|number| number.to_string()));
        assert_eq!(lines, ["0", "1", "2", "3", "4"]);
        let now = Time(0) + Duration::from_secs(1);
        assert_eq!(warnings.note(Topic::Start, "other".into(), now).as_deref(), Some("other"));
        let later = warnings.note(Topic::Run, "0".into(), now + QUIET);
        assert_eq!(later.as_deref(), Some("0 (11 such failures in all)"));
    }
}
