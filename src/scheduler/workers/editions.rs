//! Which load of the handler new workers come from, and how a reload stands.
//!
//! A reload puts a new edition on trial, with one worker. Once that is ready the edition is the
//! current one. The one before it is the fallback, until all its workers have been replaced.

use crate::channel::control::Edition;

/// A reload is given up after this many failures in a row that might pass.
const MAX_MISHAPS: u32 = 3;

/// Who wants a reload, and so has to hear of its failure.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::scheduler) enum Asker {
    Caller,
    Signal,
}

#[derive(Default)]
pub(super) struct Editions {
    last: Edition,
    pub current: Edition,
    pub trial: Option<Edition>,
    pub fallback: Option<Edition>,
    /// How many workers of the current edition have become ready.
    pub proofs: usize,
    mishaps: u32,
    has_caller: bool,
    has_signal: bool,
    /// Why the reload failed, until a caller has been told.
    pub verdict: Option<String>,
    /// The same until it has been counted, and whether it needs a warning.
    pub news: Option<(String, bool)>,
}

impl Editions {
    /// Those whose templates are needed.
    pub fn kept(&self) -> Vec<Edition> {
        [Some(self.current), self.trial, self.fallback].into_iter().flatten().collect()
    }

    #[inline]
    pub fn is_reloading(&self) -> bool {
        self.trial.is_some() || self.fallback.is_some()
    }

    /// Puts a new edition on trial, in place of any that is.
    pub fn begin_trial(&mut self, asker: Asker) {
        let goes_on = self.is_reloading();
        self.has_caller = asker == Asker::Caller || (goes_on && self.has_caller);
        self.has_signal = asker == Asker::Signal || (goes_on && self.has_signal);
        self.verdict.take_if(|_| asker == Asker::Caller);
        self.last += 1;
        (self.trial, self.mishaps) = (Some(self.last), 0);
    }

    /// Makes a new edition the only one.
    pub fn start_over(&mut self) {
        self.last += 1;
        *self = Self { last: self.last, current: self.last, ..Self::default() };
    }

    /// A worker of this edition is ready. True if that ends a trial.
    pub fn note_ready(&mut self, edition: Edition) -> bool {
        let has_passed = self.trial.take_if(|trial| *trial == edition).is_some();
        if has_passed {
            self.fallback = Some(std::mem::replace(&mut self.current, edition));
            self.proofs = 0;
        }
        self.proofs += 1;
        if self.trial.is_none() {
            self.mishaps = 0;
        }
        has_passed
    }

    /// Counts a failed start, and tells whether it is time to give up.
    pub fn is_hopeless(&mut self, lasting: bool) -> bool {
        self.mishaps += 1;
        lasting || self.mishaps >= MAX_MISHAPS
    }

    /// Ends the trial of this edition, or goes back from it to the fallback if there is one.
    pub fn give_up(&mut self, edition: Edition, reason: &str) {
        self.mishaps = 0;
        if self.trial.take_if(|trial| *trial == edition).is_none() {
            let Some(fallback) = self.fallback.take() else { return };
            self.current = fallback;
        }
        // Those who asked are waiting for the newest edition.
        let is_superseded = self.trial.is_some();
        self.news = Some((reason.into(), self.has_signal || is_superseded));
        if self.has_caller && !is_superseded {
            self.verdict = Some(reason.into());
        }
    }
}
