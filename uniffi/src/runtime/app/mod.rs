//! Interfaces that an app implements in its own language.
//!
//! Rust never calls into the host. It queues each call, and the host takes calls from that queue, runs them and sends
//! back the answers. So no host code runs on our threads, a call that hangs holds up nothing else, and an exception
//! cannot unwind into Rust.

mod calls;

use std::time::Duration;

use sdk::{Error, ErrorKind, Result};

pub(crate) use self::calls::AppObject;
#[cfg(test)]
pub(crate) use self::calls::testing::Host;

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
        pub(crate) struct $name(std::sync::Arc<$crate::runtime::app::AppObject>);

        uniffi::custom_newtype!($name, std::sync::Arc<$crate::runtime::app::AppObject>);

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
                Ok(($($crate::runtime::app::read_answer::<$result>(stringify!($method), &_answer)?)?))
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
    match tokio::time::timeout(allowed, call).await {
        Ok(answer) => answer,
        Err(_late) => Err(Error::new(ErrorKind::Timeout, format!("the app's code did not answer within {allowed:?}"))),
    }
}

/// `None` if the app has not implemented an optional method.
pub(crate) fn if_implemented<T>(answer: Result<T>) -> Result<Option<T>> {
    match answer {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        other => other.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test]
    async fn each_call_gets_its_own_answer_in_whatever_order_they_come() {
        let (host, object) = Host::new();
        let serving = async {
            let first = host.expect_call("get").await;
            let second = host.expect_call("put").await;
            assert_eq!(first.arguments, [1]);
            host.answer(second.id, vec![20]);
            host.answer(first.id, vec![10]);
        };
        let (got, put, ()) =
            tokio::join!(object.call("Store", "get", vec![1]), object.call("Store", "put", vec![2]), serving);
        assert_eq!(got, Ok(vec![10]));
        assert_eq!(put, Ok(vec![20]));
    }

    #[tokio::test]
    async fn an_exception_names_the_method_and_keeps_its_kind_if_that_is_one_of_ours() {
        let (host, object) = Host::new();
        for (thrown, kind) in [("no_rate", ErrorKind::NoRate), ("made up", ErrorKind::App)] {
            let serving = async { host.fail(host.expect_call("spot").await.id, thrown, "no") };
            let (answer, ()) = tokio::join!(object.call("Source", "spot", Vec::new()), serving);
            assert_eq!(answer, Err(Error::new(kind, "the app's `Source.spot` failed: no")));
        }
    }

    #[tokio::test]
    async fn a_call_that_runs_late_is_withdrawn_and_its_late_answer_is_harmless() {
        let (host, object) = Host::new();
        let calling = within(Duration::from_millis(1), object.call("Store", "get", Vec::new()));
        let (answer, call) = tokio::join!(biased; calling, host.expect_call("get"));
        assert_eq!(answer.unwrap_err().kind(), ErrorKind::Timeout);
        assert_eq!(host.expect_withdrawal().await, call.id);

        host.answer(call.id, Vec::new());
        drop(object);
        host.expect_release().await;
    }

    #[tokio::test]
    async fn a_call_that_is_withdrawn_while_it_queues_never_reaches_the_host() {
        let (host, object) = Host::new();
        assert_eq!(object.call("Store", "put", Vec::new()).now_or_never(), None);
        drop(object);
        host.expect_release().await;
    }

    #[tokio::test]
    async fn a_host_that_stops_serving_ends_the_calls_to_it() {
        let (host, object) = Host::new();
        let stopping = async move { host.expect_call("get").await };
        let (unanswered, _) = tokio::join!(object.call("Store", "get", Vec::new()), stopping);
        let stopped = Err(Error::new(ErrorKind::Cancelled, "the app's `Store.get` failed: it is no longer served"));
        assert_eq!(unanswered, stopped);
        assert_eq!(object.call("Store", "get", Vec::new()).await, stopped);
    }

    #[test]
    fn an_answer_that_cannot_be_read_is_the_apps_fault() {
        assert_eq!(read_answer::<u16>("count", &[1, 2]), Ok(258));
        let error = read_answer::<u16>("count", &[1]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::App);
        assert!(error.to_string().starts_with("the app's `count` returned a bad value"), "{error}");
    }

    #[test]
    fn only_unsupported_means_that_a_method_was_left_out() {
        let failed = Error::new(ErrorKind::App, "no");
        assert_eq!(if_implemented(Ok(1)), Ok(Some(1)));
        assert_eq!(if_implemented::<u8>(Err(Error::new(ErrorKind::Unsupported, ""))), Ok(None));
        assert_eq!(if_implemented::<u8>(Err(failed.clone())), Err(failed));
    }
}
