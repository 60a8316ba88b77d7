//! The pool's workers: what each is doing, and how many there should be.

mod roster;
mod sizing;

pub(super) use roster::Workers;
