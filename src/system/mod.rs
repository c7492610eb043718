//! What the operating system gives: files, descriptors, a steady clock and randomness.

pub(crate) mod descriptors;
pub(crate) mod disk;
pub(crate) mod random;
pub(crate) mod uptime;
