//! Maps whose items are commands: gathers the items, makes the commands, and completes the batches.

mod outputs;
mod pattern;

use std::sync::{Arc, Mutex};

use super::Pool;
use super::state::lock;
use super::streams::Setting;
use crate::journal::{self, Journal};
use crate::model::{Batch, Command, Context, Digest, Error, JobOptions, Outcome, take_front};
use crate::scheduler::{Planned, Work};
use crate::sys;
use pattern::{Pattern, cost_of, title};

/// What the items of one command may take. It is half of what Linux usually allows, so that the
/// size of the environment does not decide where chunks end, and a journal knows them again.
const CHUNK_BYTES: usize = 1 << 20;

/// Kept free for the program's path, a script's interpreter, and Pool's own variables.
const SPARE_BYTES: usize = 16 << 10;

pub(super) struct Each {
    pattern: Pattern,
    /// Until the last item is fed, as it keeps the handles open.
    setting: Option<Setting>,
    options: JobOptions,
    /// The journal, and the digest of the command as it was given.
    journal: Option<(Arc<Journal>, Digest)>,
    chunk_size: usize,
    chunk_bytes: usize,
    /// The items of the next command, and what they add to its arguments.
    chunk: Vec<Vec<u8>>,
    cost: usize,
    /// How many more items the host was told that it may feed.
    room: usize,
    is_fed: bool,
}

/// How many bytes of arguments the items of one command may take.
fn chunk_bytes(command: &Command) -> usize {
    let own = command.env.iter().map(|(name, value)| (name.clone(), value.clone()));
    let env = std::env::vars_os().chain(own.filter_map(|(name, value)| Some((name, value?))));
    let lengths = env.map(|(name, value)| name.len() + 1 + value.len());
    let taken: usize = lengths.chain(command.argv.iter().map(|it| it.len())).map(cost_of).sum();
    sys::argument_space().saturating_sub(taken + SPARE_BYTES).min(CHUNK_BYTES)
}

impl Each {
    /// How many commands so many items make, unless they are long.
    pub fn commands_for(&self, items: u64) -> u64 {
        items.div_ceil(self.chunk_size as u64)
    }

    fn add(&mut self, pool: &Pool, item: &[u8], plans: &mut Vec<Planned>) {
        let refusal = match Error::check_size(item.len(), pool.max_value) {
            Ok(()) => item.contains(&0).then(|| "a command cannot be given a NUL".into()),
            Err(error) => Some(error.to_string()),
        };
        let cost = self.pattern.cost(item);
        if refusal.is_some() || self.cost + cost > self.chunk_bytes {
            plans.extend(self.end_chunk(pool));
        }
        if let Some(refusal) = refusal {
            return plans.push(Planned::New(Work::Reject(refusal), Some(title(&[item])), None));
        }
        self.chunk.push(item.into());
        self.cost += cost;
        if self.chunk.len() == self.chunk_size {
            plans.extend(self.end_chunk(pool));
        }
    }

    /// Makes a command of the items that wait, if there are any.
    fn end_chunk(&mut self, pool: &Pool) -> Option<Planned> {
        let items = Some(std::mem::take(&mut self.chunk)).filter(|items| !items.is_empty())?;
        let (cost, mut digest) = (std::mem::take(&mut self.cost), None);
        if let Some((journal, command)) = &self.journal {
            let own = *digest.insert(journal.meaning.digest_of_items(command, &items));
            if let Some(recorded) = journal.index().take(own) {
                return Some(Planned::Recorded(recorded, cost));
            }
        }
        let work = self.work(pool, &items).unwrap_or_else(|it| Work::Reject(it.to_string()));
        Some(Planned::New(work, Some(title(&items)), digest))
    }

    fn work(&self, pool: &Pool, items: &[Vec<u8>]) -> Result<Work, Error> {
        let setting = self.setting.as_ref().ok_or(Error::Closed)?;
        pool.command(&self.pattern.command(items)?, setting, &self.options)
    }

    /// Puts the outcomes that came from the journal among the others, and gives room in items.
    pub fn complete(&mut self, batch: &mut Batch) -> Result<(), Error> {
        self.room = batch.room.saturating_mul(self.chunk_size).saturating_sub(self.chunk.len());
        // A binding may keep it in a signed number.
        batch.room = self.room.min(i32::MAX as usize);
        let (values, mut fresh) =
            (std::mem::take(&mut batch.values), std::mem::take(&mut batch.outcomes).into_iter());
        let mut rest = &values[..];
        for size in &mut batch.sizes {
            let outcome = match take_front(&mut rest, std::mem::take(size)).unwrap_or_default() {
                [] => fresh.next(),
                recorded => Outcome::from_record(recorded),
            };
            let outcome = outcome
                .ok_or_else(|| Error::invalid("a record of the journal is no command's outcome"))?;
            batch.outcomes.push(Outcome { user_data: self.options.user_data, ..outcome });
        }
        Ok(())
    }
}

impl Pool {
    /// Starts a map that runs `command` for each item, or for up to `chunk_size` at once. `{}`
    /// stands for the item. The batches have [`Batch::outcomes`], of failed commands too.
    pub fn run_each(
        &self,
        command: &Command,
        chunk_size: usize,
        options: &JobOptions,
        ordered: bool,
    ) -> Result<u64, Error> {
        self.own()?;
        if options.filter || options.no_wait || options.journal_skip > 0 {
            return Err(Error::invalid("run_each takes no filter, no_wait or journal_skip"));
        }
        let given = &*self.defaults.for_command(command, options);
        let (chunk_size, mut options) =
            (chunk_size.max(1), self.defaults.for_job(options).into_owned());
        // Neither means anything to these commands, even as a default of the pool's.
        (options.no_wait, options.capture) = (false, false);
        options.validate_for_map()?;
        let mut command = given.clone();
        let outputs = outputs::share(&mut command);
        let pattern = Pattern::new(&command, chunk_size > 1)?;
        let setting = Some(self.setting_of(&command, &options)?);
        options.expected_items = options.expected_items.div_ceil(chunk_size as u64);
        let map = self.open_map(&options, ordered)?;
        let journal = {
            let mut state = self.shared.lock();
            state.scheduler.map_begin_commands(map);
            state.journal_of(map)
        };
        // A run that resumes has the output of the recorded commands in these files.
        if journal.as_ref().is_none_or(|journal| journal.is_new()) {
            let emptied = outputs.iter().try_for_each(|file| file.set_len(0));
            emptied.context("empty an output file").inspect_err(|_| _ = self.map_close(map))?;
        }
        if let Some(text) = pattern.warning() {
            self.shared.change(|scheduler| scheduler.say(&text));
        }
        let each = Each {
            pattern,
            setting,
            options,
            journal: journal.map(|it| (it, journal::digest_of_command(given))),
            chunk_size,
            chunk_bytes: chunk_bytes(given),
            chunk: Vec::new(),
            cost: 0,
            room: 0,
            is_fed: false,
        };
        self.commands.insert(map, each);
        Ok(map)
    }

    /// `map_feed` for a map of commands. `refusal` is the error of one more item, which the
    /// caller cannot pass. Returns the id of the last job that was accepted.
    pub(super) fn feed_commands(
        &self,
        map: u64,
        each: &Mutex<Each>,
        items: &[&[u8]],
        refusal: Option<String>,
        last: bool,
    ) -> Result<u64, Error> {
        let (each, count) = (&mut *lock(each), items.len() + usize::from(refusal.is_some()));
        // An item that is in a chunk cannot be given back, so this is where a feed fails.
        if count > 0 {
            let is_granted = count <= each.room && !each.is_fed;
            let commands = if is_granted { 0 } else { each.commands_for(count as u64) };
            self.shared.lock().scheduler.map_check_feed(map, commands as usize)?;
        }
        (each.room, each.is_fed) = (each.room.saturating_sub(count), each.is_fed || last);
        let mut plans = Vec::new();
        items.iter().for_each(|item| each.add(self, item, &mut plans));
        if last || refusal.is_some() {
            plans.extend(each.end_chunk(self));
        }
        each.setting.take_if(|_| last);
        plans.extend(refusal.map(|refusal| Planned::New(Work::Reject(refusal), None, None)));
        self.shared.change(|scheduler| scheduler.map_feed_commands(map, plans, last))
    }
}
