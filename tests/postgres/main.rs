//! The two PostgreSQL examples, each as two processes on one real database, one of them through PgBouncer.
//! Run it through `scripts/with-postgres`.

mod cluster;
mod outages;
mod payments;
mod relayer;
#[path = "../suite/support/mod.rs"]
#[allow(dead_code, unused_imports, unused_macros, reason = "the suite uses the rest")]
mod support;
