//! How many files and connections this process may have open.

/// For a system that states no limit.
const ASSUMED_LIMIT: usize = 4_096;

#[cfg(unix)]
pub(crate) fn limit() -> usize {
    use nix::sys::resource::{Resource, getrlimit};

    match getrlimit(Resource::RLIMIT_NOFILE) {
        Ok((soft, _hard)) => usize::try_from(soft).unwrap_or(usize::MAX),
        Err(_unknown) => ASSUMED_LIMIT,
    }
}

#[cfg(not(unix))]
pub(crate) fn limit() -> usize {
    ASSUMED_LIMIT
}
