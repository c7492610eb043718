//! The state machine of a subscription: which faults are waited out, and what the consumer is told. It does no I/O.
//!
//! ```text
//! Starting ──subscribed──► Listening ◄──subscribed── Reconnecting ──┐
//!     │                        │                       ▲  ▲         │ an outage
//!     │                        └──lost, or unreadable──┘  ├─────────┘
//!     └──────────────────────an outage────────────────────┘
//! ```
//!
//! A fault that waiting cannot cure ends the subscription from any state.

use crate::http::waiting_may_cure;
use crate::relayer::ErrorCode;
use crate::{Check, Error, ErrorKind, Limit};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Phase {
    /// The first connection is being made.
    #[default]
    Starting,
    Listening,
    /// The consumer has been told of an interruption.
    Reconnecting,
}

/// Why there is no connection, or why the present one is of no more use.
#[derive(Debug)]
pub(super) enum Fault {
    /// No socket could be opened.
    Connect(Error),
    /// The socket closed, broke or fell silent.
    Lost(Error),
    /// A message could not be read, so an update may have been missed.
    Unreadable(Error),
    /// The relayer sent an error message.
    Refused(Error),
    /// A forged order, or a fault on this side.
    Fatal(Error),
}

#[derive(Debug, PartialEq)]
pub(super) enum Recovery {
    /// Tell the consumer of the interruption, wait, and connect again.
    Interrupt(Error),
    /// Wait and connect again. The consumer knows already.
    Retry(Error),
    End(Error),
}

#[derive(Debug, Default)]
pub(super) struct State {
    phase: Phase,
    /// The relayer has accepted this subscription on some connection. A later error message is then its own trouble,
    /// and no sign that the subscription is invalid.
    has_worked: bool,
}

impl State {
    /// The subscribe message has been sent on a new connection.
    pub(super) fn subscribed(&mut self) {
        self.phase = Phase::Listening;
    }

    /// The relayer has accepted the subscription. The protocol has no message for that, so an update or a pong counts.
    pub(super) fn acknowledged(&mut self) {
        self.has_worked = true;
    }

    /// Decides what to do about `fault`.
    pub(super) fn failed(&mut self, fault: Fault) -> Recovery {
        match fault {
            Fault::Connect(error) if self.may_connect_later(&error) => self.reconnect(error),
            Fault::Connect(error) | Fault::Fatal(error) => Recovery::End(error),
            Fault::Lost(error) => self.reconnect(error),
            Fault::Unreadable(error) => {
                // Even a payload that we cannot read shows that the relayer accepted the subscription.
                if error.field().is_some_and(|field| field.starts_with("payload")) {
                    self.has_worked = true;
                }
                self.reconnect(error)
            }
            Fault::Refused(error) => {
                let is_transient = self.has_worked || has_transient_code(&error);
                let error = error.with(|details| details.retryable = is_transient);
                if is_transient { self.reconnect(error) } else { Recovery::End(error) }
            }
        }
    }

    fn may_connect_later(&self, error: &Error) -> bool {
        if self.phase == Phase::Starting {
            // At the start, a bad certificate or a reply that is no WebSocket is more likely a wrong URL than an outage.
            error.is_retryable() || (error.kind() == ErrorKind::Refused && error.is_outage())
        } else {
            error.is_outage() || is_misdirected(error)
        }
    }

    fn reconnect(&mut self, error: Error) -> Recovery {
        let consumer_knows = self.phase == Phase::Reconnecting;
        self.phase = Phase::Reconnecting;
        if consumer_knows { Recovery::Retry(error) } else { Recovery::Interrupt(error) }
    }
}

/// Whether redirects led nowhere, as those of a captive portal or a maintenance page do.
fn is_misdirected(error: &Error) -> bool {
    error.limit() == Some(Limit::Redirects) || error.check() == Some(Check::SecureTransport) || error.0.is_second_hand
}

/// Whether an error message has the API's code for throttling, or the HTTP status of an outage as its code.
fn has_transient_code(error: &Error) -> bool {
    let is_outage = |code: ErrorCode| code == ErrorCode::THROTTLED || u16::try_from(code.0).is_ok_and(waiting_may_cure);
    error.is_retryable() || ErrorCode::of(error).is_some_and(is_outage)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Refusal, json};

    fn refusal(status: u16, code: &str) -> Error {
        Refusal::new(status).with_code(code).into()
    }

    fn fault(name: &str) -> Fault {
        match name {
            "offline" => Fault::Connect(Error::new(ErrorKind::Network, "")),
            "certificate" => Fault::Connect(Error::new(ErrorKind::Network, "").with(|it| it.retryable = false)),
            "portal" => Fault::Connect(Error::decode("")),
            "lost" => Fault::Lost(Error::new(ErrorKind::Timeout, "")),
            "junk" => Fault::Unreadable(Error::decode("")),
            "bad-order" => Fault::Unreadable(json::missing_field("payload")),
            "invalid" => Fault::Refused(refusal(400, "100")),
            "throttled" => Fault::Refused(refusal(400, "103")),
            "forged" => Fault::Fatal(Error::failed(Check::OrderSignature, "")),
            status => Fault::Connect(refusal(status.parse().unwrap(), "")),
        }
    }

    #[test]
    fn each_fault_has_the_right_recovery_in_each_state() {
        for (events, expected) in [
            ("offline offline 503", "interrupt retry retry"),
            ("522 subscribed lost 522", "interrupt interrupt retry"),
            ("portal", "end"),
            ("certificate", "end"),
            ("subscribed lost certificate", "interrupt retry"),
            ("401", "end"),
            ("501", "end"),
            ("subscribed lost portal 429 403", "interrupt retry retry end"),
            ("subscribed invalid", "end"),
            ("503 subscribed invalid", "interrupt end"),
            ("subscribed throttled subscribed invalid", "interrupt end"),
            ("subscribed acknowledged invalid subscribed invalid", "interrupt interrupt"),
            ("subscribed acknowledged lost subscribed invalid", "interrupt interrupt"),
            ("subscribed junk subscribed invalid", "interrupt end"),
            ("subscribed bad-order subscribed invalid", "interrupt interrupt"),
            ("subscribed acknowledged forged", "end"),
        ] {
            let mut state = State::default();
            let mut recoveries = Vec::new();
            for event in events.split(' ') {
                match event {
                    "subscribed" => state.subscribed(),
                    "acknowledged" => state.acknowledged(),
                    name => recoveries.push(match state.failed(fault(name)) {
                        Recovery::Interrupt(_) => "interrupt",
                        Recovery::Retry(_) => "retry",
                        Recovery::End(_) => "end",
                    }),
                }
            }
            assert_eq!(recoveries.join(" "), expected, "{events}");
        }
    }
}
