//! Interfaces that an app implements in its own language.
//!
//! Rust never calls into the host. It queues each call, and the host takes calls from that queue, runs them and sends
//! back the answers. So no host code runs on our threads, a call that hangs holds up nothing else, and an exception
//! cannot unwind into Rust.

mod calls;
#[cfg(feature = "journal")]
mod payment_store;
#[cfg(feature = "rates")]
mod rate_source;

use std::time::Duration;

use sdk::{Error, ErrorKind, Result};

pub(crate) use self::calls::AppObject;
#[cfg(feature = "journal")]
pub(crate) use self::payment_store::{AppPaymentStore, PaymentStore};
#[cfg(feature = "rates")]
pub(crate) use self::rate_source::{AppRateSource, CustomRateSource};

/// Declares an interface: a type that exported functions take as an argument, and whose methods call the app's object.
///
/// The generator learns the methods from records: one for the interface, and for each method one, named after `as`,
/// with its arguments and `result`. A method whose doc comment has `@optional` fails as `unsupported` by default.
macro_rules! app_interface {
    (
        $(#[$doc:meta])*
        $name:ident {$(
            $(#[$method_doc:meta])*
            fn $method:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? as $call:ident;
        )*}
    ) => {
        #[derive(Clone)]
        pub(crate) struct $name(std::sync::Arc<$crate::app::AppObject>);

        uniffi::custom_newtype!($name, std::sync::Arc<$crate::app::AppObject>);

        const _: () = {
            $(#[$doc])*
            ///
            /// @app_interface
            #[derive(uniffi::Record)]
            struct $name { $($(#[$method_doc])* $method: $call,)* }

            $(
                #[derive(uniffi::Record)]
                struct $call { $($argument: $type,)* $(result: $result)? }
            )*
        };

        #[allow(unused_mut, unused_parens, clippy::needless_question_mark, reason = "a method may have no arguments, or no result")]
        impl $name {$(
            pub(crate) async fn $method(&self, $($argument: $type),*) -> sdk::Result<($($result)?)> {
                let mut arguments = Vec::new();
                $(<$type as uniffi::Lower<crate::UniFfiTag>>::write($argument, &mut arguments);)*
                let _answer = self.0.call(stringify!($name), stringify!($method), arguments).await?;
                Ok(($($crate::app::read_answer::<$result>(stringify!($method), &_answer)?)?))
            }
        )*}
    };
}

pub(crate) use app_interface;

pub(crate) fn read_answer<T: uniffi::Lift<crate::UniFfiTag>>(method: &str, mut answer: &[u8]) -> Result<T> {
    T::try_read(&mut answer).map_err(|cause| {
        Error::new(ErrorKind::App, format!("the app's `{method}` returned a bad value: {}", cause.root_cause()))
    })
}

/// Gives up on a call to the app after `allowed`, which also cancels it there.
pub(crate) async fn within<T>(allowed: Duration, call: impl Future<Output = Result<T>>) -> Result<T> {
    let late = |_| Err(Error::new(ErrorKind::Timeout, format!("the app's code did not answer within {allowed:?}")));
    tokio::time::timeout(allowed, call).await.unwrap_or_else(late)
}

/// `None` if the app has not implemented an optional method.
fn if_implemented<T>(answer: Result<T>) -> Result<Option<T>> {
    match answer {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        other => other.map(Some),
    }
}
