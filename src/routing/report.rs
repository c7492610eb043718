//! What several routers answered, with the failure of each one that did not.

use super::{IpnsRecord, PeerRecord};
use crate::Error;

/// Why one router gave no answer, or only part of one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct RouterFailure {
    /// Its base URL.
    pub router: String,
    /// What went wrong. It is a timeout if the router was still busy when the grace ended.
    pub error: Error,
}

/// The outcome of a lookup on several routers. No records means "nothing there" only if there are no failures.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::routing::{Client, MultiClient, RecordFilter};
/// use walletwire::sandbox::demo::CID;
///
/// let routers = MultiClient::new([Client::new(&sandbox.urls().routing)?])?;
/// let report = routers.providers_report(CID, RecordFilter::new()).await?;
/// assert!(!report.records.is_empty());
/// assert_eq!(report.failures, []);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct LookupReport {
    /// The merged records, in the order of their arrival.
    pub records: Vec<PeerRecord>,
    /// The routers whose answer is missing or incomplete, in the order in which they were given.
    pub failures: Vec<RouterFailure>,
}

/// The outcome of asking several routers for an IPNS name. No record means "none" only if there are no failures.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct IpnsReport {
    /// The best valid record. A router that failed may have a better one.
    pub record: Option<IpnsRecord>,
    /// The routers that gave no usable answer, in the order in which they were given.
    pub failures: Vec<RouterFailure>,
}

/// How several routers took an IPNS record. One that had not answered when the grace ended is in neither field.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Publication {
    /// How many accepted it: at least one.
    pub accepted: u32,
    /// Why others did not. Each error names its router's host.
    pub failures: Vec<Error>,
}
