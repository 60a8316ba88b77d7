//! Dependencies: which jobs wait for which, and what follows when one ends.

mod condition;
mod cycle;
mod dot;
mod groups;

pub(super) use dot::describe;
pub(super) use groups::Graph;
