//! The lines of a text, from its bytes to a handler's inputs.
//!
//! The bytes come from a `source`, and pass through `gzip` and an `encoding` to become a `text`.
//! The `reader` cuts that into runs of whole lines, and a `form` makes inputs of a run. Where it
//! can, a run travels whole as a `sheaf`, and the worker reads its `range` of the file.

mod encoding;
mod ends;
mod fault;
mod form;
mod gzip;
mod range;
mod reader;
pub(crate) mod sheaf;
mod sniff;
mod source;
mod text;

pub(crate) use form::split;
pub(crate) use reader::{Next, Reader, Run};
pub(crate) use source::is_readable;
