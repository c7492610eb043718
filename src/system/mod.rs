//! What the operating system gives: files and randomness.

pub(crate) mod disk;
pub(crate) mod random;
