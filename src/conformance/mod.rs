//! Checking a server, written in any language, against its specification.
//!
//! [`check`] tries each requirement in turn and gives a [`Report`]. The `walletwire check` command does the same.
#![doc = include_str!(concat!(env!("OUT_DIR"), "/conformance.md"))]

mod open_payments;
mod options;
mod payments;
mod probe;
mod rates;
mod relayer;
mod report;
mod routing;
mod shape;
mod verdict;

use std::fmt;
use std::str::FromStr;

use futures::FutureExt;
use serde::Serialize;
use tracing::Instrument;

pub use self::options::Options;
use self::probe::Probe;
pub use self::report::{Exchange, Finding, Report, Verdict};
use crate::error::quoted;
use crate::{Error, Result};

/// A specification that can be checked. As text it has its name in [`Urls`](crate::sandbox::Urls), such as `relayer_v3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Api {
    /// BIP 171.
    Rates,
    /// Standard Relayer API v0.
    RelayerV0,
    /// Standard Relayer API v3.
    RelayerV3,
    /// The ILP/SPSP Client REST API.
    Payments,
    /// Delegated Routing V1, in its early or its current revision.
    Routing,
    /// Open Payments. Its URL is a wallet address.
    OpenPayments,
}

impl Api {
    const ALL: [Self; 6] =
        [Self::Rates, Self::RelayerV0, Self::RelayerV3, Self::Payments, Self::Routing, Self::OpenPayments];

    /// Its name, and the path that a base URL may leave out.
    fn name_and_prefix(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Self::Rates => ("rates", &[]),
            Self::RelayerV0 => ("relayer_v0", &["v0"]),
            Self::RelayerV3 => ("relayer_v3", &["v3"]),
            Self::Payments => ("payments", &["v1"]),
            Self::Routing => ("routing", &["routing", "v1"]),
            Self::OpenPayments => ("open_payments", &[]),
        }
    }
}

impl fmt::Display for Api {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name_and_prefix().0)
    }
}

impl FromStr for Api {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|api| api.to_string() == text.replace('-', "_")).ok_or_else(|| {
            let names = Self::ALL.map(|api| api.to_string()).join(", ");
            Error::invalid_argument("api", format_args!("there is no check for {}; expected {names}", quoted(text)))
        })
    }
}

/// Tries each requirement of `api` on the server at `url`. It fails only if the server cannot be reached at all.
///
/// It sends nothing but GET and OPTIONS, unless [`Options::allow_writes`] says so.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::conformance::{Api, Options, check};
///
/// let report = check(Api::RelayerV3, &sandbox.urls().relayer_v3, Options::new()).await?;
/// assert!(report.is_success(), "{report}");
/// # Ok(())
/// # }
/// ```
pub async fn check(api: Api, url: impl AsRef<str>, options: Options) -> Result<Report> {
    let probe = Probe::new(url.as_ref(), api.name_and_prefix().1, options)?;
    let checking = match api {
        Api::Rates => rates::check(&probe).boxed(),
        Api::RelayerV0 => relayer::check(&probe, &relayer::V0).boxed(),
        Api::RelayerV3 => relayer::check(&probe, &relayer::V3).boxed(),
        Api::Payments => payments::check(&probe).boxed(),
        Api::Routing => routing::check(&probe).boxed(),
        Api::OpenPayments => open_payments::check(&probe).boxed(),
    };
    checking.instrument(tracing::info_span!("conformance.check", %api)).await;
    Ok(Report { api, findings: probe.into_findings()? })
}
