//! The one error type.

pub(crate) mod cause;

use std::time::Duration;
use std::{fmt, io};

use self::cause::{Cause, SharedCause};
use crate::Timestamp;
use crate::macros::named_enum;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

named_enum! {
    /// What went wrong, for a program to act on.
    ErrorKind as ErrorKind {
        /// An argument was refused before anything was sent. See [`Error::argument`].
        InvalidArgument = "invalid_argument",
        /// The connection could not be made, or broke.
        Network = "network",
        /// The server did not answer in time.
        Timeout = "timeout",
        /// The server asked for fewer requests. See [`Error::retry_at`].
        RateLimited = "rate_limited",
        /// The server answered with an error. See [`Error::refusal`].
        Refused = "refused",
        /// A reply or file could not be read. See [`Error::position`] and [`Error::field`].
        Decode = "decode",
        /// Something was larger or longer than allowed. See [`Error::limit`].
        LimitExceeded = "limit_exceeded",
        /// A signature, proof or safety check did not hold. See [`Error::check`].
        Verification = "verification",
        /// The request contradicts an earlier payment. See [`Error::payment_key`].
        Conflict = "conflict",
        /// There is no usable exchange rate.
        NoRate = "no_rate",
        /// The source or server does not offer this.
        Unsupported = "unsupported",
        /// A file could not be read or written.
        Storage = "storage",
        /// The work was stopped before it finished.
        Cancelled = "cancelled",
        /// A fault in this library or the system under it.
        Internal = "internal",
        /// The app's own rate source, token provider or signer threw an error.
        App = "app",
        /// The user has to allow this at their wallet first, or again.
        ConsentRequired = "consent_required",
        /// The user, or their wallet, said no.
        ConsentDenied = "consent_denied",
        /// Blocks that were checked prove that this content does not exist.
        NotFound = "not_found",
        /// No gateway or router gave this content or name. It may well exist.
        Unavailable = "unavailable",
    }
}

named_enum! {
    /// A bound on what a server may send.
    Limit as Limit {
        /// One line of a stream: [`HttpBuilder::max_line_bytes`](crate::HttpBuilder::max_line_bytes).
        LineBytes = "max_line_bytes",
        /// One reply or message: [`HttpBuilder::max_reply_bytes`](crate::HttpBuilder::max_reply_bytes).
        ReplyBytes = "max_reply_bytes",
        /// Pages in one listing: [`HttpBuilder::max_pages`](crate::HttpBuilder::max_pages).
        Pages = "max_pages",
        /// Redirects in one call: [`HttpBuilder::max_redirects`](crate::HttpBuilder::max_redirects).
        Redirects = "max_redirects",
        /// Orders taken from one relayer for a merged book.
        Orders = "max_orders",
        /// The fixed 10,240 bytes of an IPNS record.
        IpnsRecordBytes = "ipns_record_bytes",
        /// Something that a server sent is too long to be kept in the journal, among the grants or in a history cache.
        StoredBytes = "stored_bytes",
        /// The fixed number of grants that one user can have at once.
        Grants = "grants",
        /// The fixed amount of metadata and asset data that one relayer may add to a merged book.
        BookBytes = "book_bytes",
        /// The fixed amount of records that one router may add to a report.
        ReportBytes = "report_bytes",
        /// The fixed size of one Open Payments document, such as a wallet address or a payment.
        DocumentBytes = "document_bytes",
        /// The fixed amount of history that one call may store or return.
        HistoryBytes = "history_bytes",
        /// The fixed number of open invoices that one watch follows.
        OpenInvoices = "open_invoices",
        /// The content that one call holds in memory: a content client's `max_fetch_bytes`.
        FetchBytes = "max_fetch_bytes",
        /// The content that one stream gives, or one call saves: its `max_stream_bytes`.
        StreamBytes = "max_stream_bytes",
        /// The blocks that one call visits: its `max_blocks`.
        Blocks = "max_blocks",
        /// The fixed 2 MiB of one block.
        BlockBytes = "block_bytes",
        /// The fixed number of links in one block, or in those above it.
        Links = "links",
        /// The fixed depth of a file's tree, a path, or a chain of names.
        Depth = "depth",
    }
}

named_enum! {
    /// A check that did not hold.
    Check as Check {
        /// A redirect or link would leave HTTPS, or HTTP altogether.
        SecureTransport = "secure_transport",
        /// The server echoed another nonce than the one sent.
        Nonce = "nonce",
        /// The rate is too old to set an amount with.
        RateAge = "rate_age",
        /// The order does not have the hash it was asked by.
        OrderHash = "order_hash",
        /// The order is not signed by its maker.
        OrderSignature = "order_signature",
        /// A listing could not be read whole: the relayer repeats a page, or the list keeps moving.
        PageProgress = "page_progress",
        /// The receiver's currency is not the one named.
        Currency = "currency",
        /// The receiver would get another amount than was asked or invoiced.
        DestinationAmount = "destination_amount",
        /// The payment would cost more than the cap.
        SourceAmount = "source_amount",
        /// The payment or record has expired, or is about to.
        Expiry = "expiry",
        /// The invoice is not open for payment.
        InvoiceUnpaid = "invoice_unpaid",
        /// The receiver is neither a payee nor an invoice.
        ReceiverKind = "receiver_kind",
        /// The IPNS record is malformed or contradicts itself.
        IpnsFormat = "ipns_format",
        /// The IPNS record's key is missing or does not belong to the name.
        IpnsKey = "ipns_key",
        /// The IPNS record's signature is wrong.
        IpnsSignature = "ipns_signature",
        /// The app's own store breaks one of a store's promises.
        Store = "store",
        /// The URL that the browser came back with does not belong to a consent that was asked for.
        InteractionHash = "interaction_hash",
        /// The server's reply is about another wallet, receiver or asset than was asked for.
        Terms = "terms",
        /// A wallet's document names an id that its own host does not confirm.
        Identity = "identity",
        /// A token would go to a server that it was not issued for.
        TokenAudience = "token_audience",
        /// A refund would give back more than its invoice has received, or that invoice is not this wallet's.
        Refundable = "refundable",
        /// What a gateway sent as a block has another hash.
        BlockHash = "block_hash",
        /// A stranger's URL leads to a private or loopback address.
        PublicAddress = "public_address",
        /// The IPNS record does not win over one that this client has seen, so nobody would take it.
        IpnsSequence = "ipns_sequence",
    }
}

/// What a server said when it refused a request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Refusal {
    /// The HTTP status.
    pub status: u16,
    /// The API's own error code or id, as text.
    pub code: Option<String>,
    /// The server's explanation.
    pub reason: Option<String>,
    /// What was wrong with each field.
    pub field_errors: Vec<FieldError>,
    /// The start of the reply's body.
    pub excerpt: String,
}

impl Refusal {
    /// A refusal with only a status, for fakes. `Error::from` turns it into the error that a client would give.
    pub fn new(status: u16) -> Self {
        Self { status, code: None, reason: None, field_errors: Vec::new(), excerpt: String::new() }
    }

    /// Sets [`code`](field@Self::code).
    #[must_use]
    pub fn with_code(self, code: impl Into<String>) -> Self {
        Self { code: Some(code.into()), ..self }
    }

    /// Sets [`reason`](field@Self::reason).
    #[must_use]
    pub fn with_reason(self, reason: impl Into<String>) -> Self {
        Self { reason: Some(reason.into()), ..self }
    }

    /// Adds to [`field_errors`](field@Self::field_errors).
    #[must_use]
    pub fn with_field_error(mut self, field: impl Into<String>, code: Option<u32>, reason: impl Into<String>) -> Self {
        self.field_errors.push(FieldError { field: field.into(), code, reason: reason.into() });
        self
    }
}

/// A server's complaint about one field of a request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct FieldError {
    /// The field, in the server's words.
    pub field: String,
    /// The API's own validation code.
    pub code: Option<u32>,
    /// The server's explanation.
    pub reason: String,
}

/// Which operation failed, against which host, and why. It never holds a credential.
///
/// [`source`](std::error::Error::source) gives the network, SQLite or I/O error behind it, if there is one.
/// Equality ignores that cause.
///
/// ```
/// use walletwire::{Error, ErrorKind, Refusal};
///
/// fn advice(error: &Error) -> &'static str {
///     match error.kind() {
///         _ if error.is_retryable() => "Try again later",
///         ErrorKind::Refused if error.status() == Some(401) => "Sign in again",
///         _ => "Something went wrong",
///     }
/// }
///
/// assert_eq!(advice(&Error::from(Refusal::new(503))), "Try again later");
/// assert_eq!(advice(&Error::from(Refusal::new(401))), "Sign in again");
/// ```
#[doc = include_str!(concat!(env!("OUT_DIR"), "/errors.md"))]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub(crate) Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Details {
    pub(crate) kind: ErrorKind,
    pub(crate) detail: String,
    pub(crate) operation: Option<String>,
    pub(crate) host: Option<String>,
    pub(crate) retryable: bool,
    pub(crate) retry_at: Option<Timestamp>,
    pub(crate) refusal: Option<Refusal>,
    pub(crate) argument: Option<String>,
    pub(crate) position: Option<u64>,
    pub(crate) field: Option<String>,
    pub(crate) limit: Option<Limit>,
    pub(crate) check: Option<Check>,
    pub(crate) payment_key: Option<String>,
    /// The server cannot have acted on the request: it, or its whole body, never got there.
    pub(crate) unsent: bool,
    /// The server had begun to send data when the reply broke off.
    pub(crate) after_data: bool,
    /// The refusal is not the server's own present answer to this URL: it followed a redirect, came from a cache, or
    /// answered the request for a token.
    pub(crate) is_second_hand: bool,
    /// The refusal is a 401 from the client's own origin, and so is about its credentials.
    pub(crate) credentials_rejected: bool,
    /// The request was not tried, because the others of its batch have just found the server to be down.
    pub(crate) is_known_outage: bool,
    /// The request was not tried, because the server asked an earlier one to wait.
    pub(crate) is_held_back: bool,
    /// It comes from a store of our own, whose words never quote what it holds.
    pub(crate) is_safe_to_show: bool,
    pub(crate) cause: SharedCause,
}

impl Error {
    /// An error of your own, for implementations of this crate's traits.
    pub fn new(kind: ErrorKind, detail: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            detail: shortened(detail.into()),
            operation: None,
            host: None,
            retryable: matches!(
                kind,
                ErrorKind::Network | ErrorKind::Timeout | ErrorKind::RateLimited | ErrorKind::Unavailable
            ),
            retry_at: None,
            refusal: None,
            argument: None,
            position: None,
            field: None,
            limit: None,
            check: None,
            payment_key: None,
            unsent: false,
            after_data: false,
            is_second_hand: false,
            credentials_rejected: false,
            is_known_outage: false,
            is_held_back: false,
            is_safe_to_show: false,
            cause: SharedCause::NONE,
        }))
    }

    /// An [`InvalidArgument`](ErrorKind::InvalidArgument) error that names the argument.
    pub fn invalid_argument(argument: &str, why: impl fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidArgument, format!("invalid `{argument}`: {why}"))
            .with(|details| details.argument = Some(argument.to_owned()))
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The call that failed, such as `rates.history`.
    pub fn operation(&self) -> Option<&str> {
        self.0.operation.as_deref()
    }

    /// The server's host, with its port when that is not the default.
    pub fn host(&self) -> Option<&str> {
        self.0.host.as_deref()
    }

    /// Whether the same call may succeed later.
    pub fn is_retryable(&self) -> bool {
        self.0.retryable
    }

    /// When the server asked to be tried again.
    pub fn retry_at(&self) -> Option<Timestamp> {
        self.0.retry_at
    }

    /// The server's status, code and reasons, when it answered with an error.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.0.refusal.as_ref()
    }

    /// The HTTP status, when the server answered with an error.
    pub fn status(&self) -> Option<u16> {
        self.refusal().map(|refusal| refusal.status)
    }

    /// The argument that was refused.
    pub fn argument(&self) -> Option<&str> {
        self.0.argument.as_deref()
    }

    /// The line or record that could not be read, counted from 1.
    pub fn position(&self) -> Option<u64> {
        self.0.position
    }

    /// The path of the field that could not be read, such as `records[2].order.salt`.
    pub fn field(&self) -> Option<&str> {
        self.0.field.as_deref()
    }

    /// The limit that was exceeded.
    pub fn limit(&self) -> Option<Limit> {
        self.0.limit
    }

    /// The check that did not hold.
    pub fn check(&self) -> Option<Check> {
        self.0.check
    }

    /// The key of the earlier payment that this request conflicts with.
    pub fn payment_key(&self) -> Option<&str> {
        self.0.payment_key.as_deref()
    }

    /// How much is left of the wait that the server asked for. Zero if it asked for none.
    pub(crate) fn asked_wait(&self) -> Duration {
        self.retry_at().map_or(Duration::ZERO, |time| time.since(Timestamp::now()))
    }

    /// Whether a watch or subscription should wait and try again. Unreadable replies and bad certificates count,
    /// because a captive portal causes both.
    pub(crate) fn is_outage(&self) -> bool {
        self.is_retryable() || matches!(self.kind(), ErrorKind::Decode | ErrorKind::Network)
    }

    pub(crate) fn with(mut self, change: impl FnOnce(&mut Details)) -> Self {
        change(&mut self.0);
        self
    }

    /// Keeps the I/O, SQLite, HTTP or WebSocket error behind this one, for `source()`. The message is unchanged.
    pub(crate) fn caused_by(self, cause: impl Into<Cause>) -> Self {
        self.with(|details| details.cause = SharedCause::new(cause.into()))
    }

    pub(crate) fn decode(detail: impl Into<String>) -> Self {
        Self::new(ErrorKind::Decode, detail)
    }

    pub(crate) fn failed(check: Check, detail: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Verification, format!("{detail} (check `{check}`)"))
            .with(|details| details.check = Some(check))
    }

    pub(crate) fn exceeded(limit: Limit, value: impl fmt::Display, what: &str) -> Self {
        Self::new(ErrorKind::LimitExceeded, format!("{what} went over the limit `{limit}` of {value}"))
            .with(|details| details.limit = Some(limit))
    }

    /// Names the operation, unless a deeper call already did.
    pub(crate) fn during(self, operation: &str) -> Self {
        self.with(|details| _ = details.operation.get_or_insert_with(|| operation.to_owned()))
    }

    pub(crate) fn against(self, host: &str) -> Self {
        self.with(|details| _ = details.host.get_or_insert_with(|| host.to_owned()))
    }

    /// Says where in a stream, list or file the error is: `unit` is "line" or "record".
    pub(crate) fn at(self, unit: &str, position: u64) -> Self {
        self.prefixed(format_args!("{unit} {position}")).with(|details| details.position = Some(position))
    }

    pub(crate) fn prefixed(self, context: impl fmt::Display) -> Self {
        self.with(|details| details.detail = format!("{context}: {}", details.detail))
    }

    /// Turns an error from decoding an argument into one that names that argument.
    pub(crate) fn in_argument(self, argument: &str) -> Self {
        let Details { detail, field, cause, .. } = *self.0;
        Self::invalid_argument(argument, detail).with(|details| (details.field, details.cause) = (field, cause))
    }

    /// One error for several sources that all failed: of the first one's kind, naming every cause.
    pub(crate) fn all_failed(what: &str, errors: &[Error]) -> Self {
        let causes: Vec<String> = errors.iter().map(Error::to_string).collect();
        let first = errors.first().cloned().unwrap_or_else(|| Self::new(ErrorKind::Internal, ""));
        first.with(|details| {
            details.detail = format!("every {what} failed: {}", causes.join("; "));
            details.retryable = errors.iter().any(Error::is_retryable);
            details.operation = None;
            details.host = None;
        })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.operation(), self.host()) {
            (Some(operation), Some(host)) => write!(f, "{operation} failed against {host}: ")?,
            (Some(operation), None) => write!(f, "{operation} failed: ")?,
            (None, _) => {}
        }
        f.write_str(&self.0.detail)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.0.cause.get()
    }
}

/// Errors are kept and logged, so one that quotes a server must not be as long as the server likes.
fn shortened(mut detail: String) -> String {
    const MAX_BYTES: usize = 16 << 10;
    if detail.len() > MAX_BYTES {
        detail = format!("{}…", &detail[..detail.floor_char_boundary(MAX_BYTES)]);
    }
    detail
}

/// A file could not be read or written.
pub(crate) fn io_error(cause: io::Error) -> Error {
    Error::new(ErrorKind::Storage, cause.to_string()).caused_by(cause)
}

/// Quotes untrusted text for a message, short enough to read.
pub(crate) fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 80;
    match text.char_indices().nth(MAX_CHARS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
