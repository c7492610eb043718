//! Running on Tokio: tasks, deadlines, and calls whose caller has gone.

#[cfg(any(feature = "payments", feature = "open_payments"))]
pub(crate) mod cancel;
pub(crate) mod deadline;
pub(crate) mod task;
