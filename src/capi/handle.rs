//! The pool as C holds it.

use crate::Pool;

/// A pool.
pub struct pool_t(pub(super) Pool);

// Events are handed a pointer to the `Pool` as one to its `pool_t`.
const _: () = assert!(size_of::<pool_t>() == size_of::<Pool>());
