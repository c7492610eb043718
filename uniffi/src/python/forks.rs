//! What a forked child must let go of. `_forks.py` is the other half.

/// The descriptors through which this child shares its parent's locks on payment journals.
///
/// @internal
#[uniffi::export]
fn take_lock_descriptors() -> Vec<i32> {
    #[cfg(unix)]
    return sdk::ffi::journal::take_lock_descriptors();
    #[cfg(not(unix))]
    return Vec::new();
}
