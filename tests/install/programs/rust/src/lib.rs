//! A shared library of the dependent's own, which must not get the link options of Pool's.

pub use pool::Pool;
