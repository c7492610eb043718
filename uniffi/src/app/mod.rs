//! The core's traits, implemented by objects of the app's. `runtime::app` carries their calls to the host.

#[cfg(feature = "journal")]
mod payment_store;
#[cfg(feature = "rates")]
mod rate_source;

#[cfg(feature = "journal")]
pub(crate) use self::payment_store::{AppPaymentStore, PaymentStore};
#[cfg(feature = "rates")]
pub(crate) use self::rate_source::{AppRateSource, CustomRateSource};
pub(crate) use crate::runtime::app::{app_interface, if_implemented, within};
