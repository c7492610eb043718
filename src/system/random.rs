//! Randomness from the operating system.

use crate::{Error, ErrorKind, Result};

pub(crate) fn bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|cause| Error::new(ErrorKind::Internal, format!("the system gave no random bytes: {cause}")))?;
    Ok(bytes)
}

#[cfg(any(feature = "payments", feature = "open_payments", feature = "relayer"))]
pub(crate) fn uuid() -> Result<String> {
    Ok(uuid::Builder::from_random_bytes(bytes()?).into_uuid().to_string())
}
