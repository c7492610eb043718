//! What the gateway needs of the operating system: enough open files, and word of when to stop.

/// Descriptors for the sources, the history and the runtime.
#[cfg(unix)]
const OTHER_FILES: u64 = 64;

/// Raises this process's limit on open files, as far as it may, to leave room for `connections`.
#[cfg(unix)]
pub(super) fn allow_connections(connections: usize) -> Result<(), String> {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return Ok(()) };
    let connections = connections as u64;
    if connections > hard {
        return Err(format!("--max-connections is above the limit on open files, {hard}"));
    }
    let needed = connections.saturating_add(OTHER_FILES).min(hard);
    if soft < needed
        && let Err(cause) = setrlimit(Resource::RLIMIT_NOFILE, needed, hard)
    {
        return Err(format!("--max-connections needs {needed} open files, and the limit stays at {soft}: {cause}"));
    }
    Ok(())
}

#[cfg(not(unix))]
pub(super) fn allow_connections(_: usize) -> Result<(), String> {
    Ok(())
}

#[cfg(unix)]
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(super) fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}
