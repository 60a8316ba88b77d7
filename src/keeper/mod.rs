//! The process that owns all others of a pool, and outlives a killed host to clean up.
//!
//! It starts the template, has it fork workers, stops process trees, and adopts whatever is
//! orphaned below it. It is not the host's child, so the host's `wait` never sees it.

mod launch;
mod roster;
mod sentinel;
mod suspension;
mod template;
mod terminal;

use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::OwnedFd;

pub(crate) use launch::{Forked, launch, program_main};

use crate::channel::control::{Edition, FromKeeper, ToKeeper};
use crate::channel::line::{Gone, Line};
use crate::channel::plan::{Plan, RELEASE};
use crate::model::{Stop, Time, WorkerId};
use crate::sys::{self, Change, ChildSignals, Watch};
use crate::tree::{self, Stopping, Tree};
use crate::worker::template::Fork;
use roster::Charge;
use template::Template;
use terminal::Console;

/// How often the keeper looks for a host that it has no pidfd for.
const HOST_CHECK: std::time::Duration = std::time::Duration::from_millis(100);

struct Keeper<'a> {
    host: Line<FromKeeper, ToKeeper>,
    host_process: Option<OwnedFd>,
    plan: Plan,
    /// The file of a plan that came after the board's.
    later_plan: Option<File>,
    fork: Option<Fork<'a>>,
    /// What every worker needs: the board, the desk and the host's two bells.
    common: Vec<OwnedFd>,
    children: ChildSignals,
    templates: BTreeMap<Edition, Template>,
    /// The editions that the host may still want workers of.
    kept: Vec<Edition>,
    workers: BTreeMap<WorkerId, Charge>,
    console: Option<Console>,
}

/// How `run` returns.
enum Return {
    Done,
    /// In a fork of the keeper, which is to be the template, with this socket.
    AsTemplate(OwnedFd),
}

/// Keeps a pool. Every signal must be blocked.
fn run(socket: OwnedFd, fork: Option<Fork>) -> Return {
    let maker = sys::Process::maker_of(&socket);
    let Some(mut keeper) = Keeper::greet(socket, fork) else { return Return::Done };
    // The socket does not tell of the host's death while a fork of the host holds it open.
    let unwatched_host = maker.filter(|_| keeper.host_process.is_none());
    keeper.common.last().into_iter().for_each(sys::Relay::offer);
    loop {
        match keeper.hear_host() {
            Ok(true) => {}
            Ok(false) => {
                keeper.kill_everything();
                return Return::Done;
            }
            Err(Gone) => break,
        }
        let mut until = keeper.advance_console();
        let is_awake = keeper.console.as_ref().is_none_or(|console| !console.suspension.is_on());
        if is_awake {
            keeper.hear_templates();
            keeper.reap_children();
            keeper.end_spare_templates();
            if let Some(socket) = keeper.request_forks() {
                return Return::AsTemplate(socket);
            }
            until = until.min(keeper.advance_stops());
        }
        let console = keeper.console.as_ref();
        let until = until.min(console.map_or(Time::NEVER, |console| console.suspension.due()));
        let [in_host, in_job] = console.map(Console::watches).unwrap_or_default();
        let templates = keeper.templates.values().filter_map(Template::watch).filter(|_| is_awake);
        let mut watches = vec![
            Watch::read(keeper.host_process.as_ref()),
            Watch::read(is_awake.then_some(&keeper.children)),
            keeper.host.watch(),
        ];
        watches.extend(templates.chain(in_host).chain(in_job));
        let until = unwatched_host.map_or(until, |_| until.min(sys::now() + HOST_CHECK));
        let _ = sys::poll(&mut watches, until, None);
        if watches[0].is_ready() || unwatched_host.is_some_and(|host| host.has_ended()) {
            break;
        }
    }
    keeper.kill_everything();
    // The host is dead, and jobs that it forked itself are not our descendants.
    tree::kill_marked(keeper.plan.nonce);
    Return::Done
}

impl<'a> Keeper<'a> {
    fn greet(socket: OwnedFd, fork: Option<Fork<'a>>) -> Option<Self> {
        sys::adopt_orphans(true).ok()?;
        let children = ChildSignals::new().ok()?;
        let mut host = Line::new(socket);
        let hello = FromKeeper::Hello { release: RELEASE.into() };
        host.send_now(&hello, sys::open_process(sys::pid()).into_iter().collect());
        let Ok((ToKeeper::Begin, mut common)) = host.receive_now() else { return None };
        let host_process = (common.len() > 4).then(|| common.remove(4));
        let plan = Plan::load(&File::from(common.first()?.try_clone().ok()?)).ok()?;
        Some(Self {
            host,
            host_process,
            plan,
            later_plan: None,
            fork,
            common,
            children,
            templates: BTreeMap::new(),
            kept: vec![0],
            workers: BTreeMap::new(),
            console: None,
        })
    }

    /// Tells whether the host still wants the pool.
    fn hear_host(&mut self) -> Result<bool, Gone> {
        self.host.flush();
        while let Some((message, fds)) = self.host.receive()? {
            match message {
                ToKeeper::Begin => {}
                ToKeeper::Start(worker, edition) => self.enrol(worker, edition, fds),
                ToKeeper::Recall(worker) => self.recall(worker),
                ToKeeper::Stop(worker, stop) => self.stop(worker, stop),
                ToKeeper::Signal(worker, signal) => self.signal(worker, signal),
                ToKeeper::Keep(editions) => self.kept = editions,
                ToKeeper::Plan => self.follow_plan(fds).ok_or(Gone)?,
                // The host learns that these two are done when the descriptors are closed.
                ToKeeper::HasTerminal(host) => self.console = Console::open(host, self.plan.nonce),
                ToKeeper::Terminal(order) => {
                    self.console.iter_mut().for_each(|console| console.obey(order))
                }
                ToKeeper::Quit => return Ok(false),
            }
        }
        Ok(true)
    }

    fn advance_console(&mut self) -> Time {
        let Some(console) = &mut self.console else { return Time::NEVER };
        console.advance(|news| self.host.send(&news, Vec::new()))
    }

    fn follow_plan(&mut self, mut fds: Vec<OwnedFd>) -> Option<()> {
        self.plan = Plan::load(self.later_plan.insert(fds.pop()?.into())).ok()?;
        Some(())
    }

    /// Reaps templates, workers that have lost theirs, and strays.
    fn reap_children(&mut self) {
        self.children.clear();
        self.common.last().into_iter().for_each(sys::Relay::ring_relayed);
        while let Ok(Some((pid, change))) = sys::peek_child() {
            // A stop is taken before it is answered: afterwards, it could be the next one. A dead
            // process is reaped last, so that its id stays its own until then.
            let is_stop = matches!(change, Change::Stopped);
            let wants_terminal = is_stop && sys::take_stop(pid);
            if is_stop {
                self.console.iter_mut().for_each(|console| console.child_stopped(pid));
            }
            if let Some((&edition, _)) = self.templates.iter().find(|(_, it)| it.pid == pid) {
                self.template_changed(edition, change, wants_terminal);
            } else if let Change::Ended(exit) = change {
                self.worker_ended(pid, exit);
            } else {
                self.worker_stopped(pid, wants_terminal);
            }
            if !is_stop {
                sys::take_change(pid, change);
            }
        }
    }

    /// Kills every descendant but the daemons, and waits until they are gone.
    fn kill_everything(&mut self) {
        self.console.take().into_iter().for_each(Console::close);
        // The usual end: only templates are left, and nothing needs a search.
        if self.workers.is_empty() {
            for mut template in std::mem::take(&mut self.templates).into_values() {
                template.kill();
                sys::reap(template.pid);
            }
        }
        let workers = self.workers.values().filter_map(Charge::pid).collect();
        let mut stopping = Stopping::new(Tree::everything(workers), Stop::KILL);
        loop {
            self.children.clear();
            loop {
                match sys::peek_child() {
                    Ok(Some((pid, change))) => sys::take_change(pid, change),
                    Ok(None) => break,
                    Err(_) => return,
                }
            }
            let Some(until) = stopping.advance() else { break };
            let _ = sys::poll(&mut [Watch::read(Some(&self.children))], until, None);
        }
        while let Ok(Some((pid, change))) = sys::peek_child() {
            sys::take_change(pid, change);
        }
    }
}
