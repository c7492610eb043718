//! Makes requests go wrong on demand. `Sandbox::inject` plans a fault, and [`apply`], a layer around every API, carries
//! out the first plan that matches a request.

use std::str::FromStr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures::{StreamExt, stream};
use http::StatusCode;
use http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, CONTENT_LENGTH, RETRY_AFTER};

use crate::runtime::task::lock;
use crate::{Error, Result};

/// Lets the first half of a cut body reach the client before the connection breaks.
const FLUSH_TIME: Duration = Duration::from_millis(20);

/// Something that goes wrong with one request.
///
/// As text: `delay=<milliseconds>`, `429=<seconds>`, any other status such as `503`, `cut`, `drop`, `late=<milliseconds>`,
/// `repeat`, `corrupt`, `short` or `stall`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The request waits this long, and is then served.
    Delay(Duration),
    /// 429, with this `Retry-After`.
    RateLimited(Duration),
    /// This status, and no work done.
    Status(u16),
    /// The connection breaks in the middle of the body.
    CutBody,
    /// The work is done, and the connection breaks with no reply.
    DropReply,
    /// The connection breaks with no reply, and the work is done this much later.
    Late(Duration),
    /// The request is served twice, as if a gateway had repeated it, and the second reply is sent.
    Repeat,
    /// The last byte of the body is changed. This and the next two are for replies that end, such as content.
    Corrupt,
    /// The body ends after its first half, as if that were all.
    EndEarly,
    /// The first half of the body is sent, and then nothing more.
    Stall,
}

impl FromStr for Fault {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let fault = match text.split_once('=').unwrap_or((text, "")) {
            ("cut", "") => Some(Self::CutBody),
            ("drop", "") => Some(Self::DropReply),
            ("repeat", "") => Some(Self::Repeat),
            ("corrupt", "") => Some(Self::Corrupt),
            ("short", "") => Some(Self::EndEarly),
            ("stall", "") => Some(Self::Stall),
            ("late", millis) => millis.parse().ok().map(Duration::from_millis).map(Self::Late),
            ("delay", millis) => millis.parse().ok().map(Duration::from_millis).map(Self::Delay),
            (status, "") => status.parse().ok().filter(|status| (400..600).contains(status)).map(Self::Status),
            ("429", seconds) => seconds.parse().ok().map(Duration::from_secs).map(Self::RateLimited),
            _ => None,
        };
        fault.ok_or_else(|| {
            Error::invalid_argument(
                "fault",
                "expected delay=<ms>, 429=<seconds>, a status, cut, drop, late=<ms>, repeat, corrupt, short or stall",
            )
        })
    }
}

#[derive(Default)]
pub(super) struct Faults {
    planned: Mutex<Vec<Plan>>,
    open_requests: AtomicU64,
}

struct Plan {
    fault: Fault,
    /// What a request's method, path and query must contain.
    matching: String,
    times_left: u32,
}

impl Faults {
    pub(super) fn add(&self, fault: Fault, matching: &str, times: u32) {
        lock(&self.planned).push(Plan { fault, matching: matching.to_owned(), times_left: times });
    }

    pub(super) fn clear(&self) {
        lock(&self.planned).clear();
    }

    pub(super) fn open_requests(&self) -> u64 {
        self.open_requests.load(Ordering::SeqCst)
    }

    fn take(&self, request: &Request) -> Option<Fault> {
        let line = format!("{} {}", request.method(), request.uri().path_and_query()?);
        let mut planned = lock(&self.planned);
        planned.retain(|plan| plan.times_left > 0);
        let plan = planned.iter_mut().find(|plan| line.contains(&plan.matching))?;
        plan.times_left -= 1;
        Some(plan.fault)
    }
}

/// Counts a request until its response is finished or abandoned.
struct Open(Arc<Faults>);

impl Drop for Open {
    fn drop(&mut self) {
        self.0.open_requests.fetch_sub(1, Ordering::SeqCst);
    }
}

/// An injected error reply. It has CORS headers, so that a web app under test can read it.
fn refusal(status: u16) -> Response {
    let cors = [(ACCESS_CONTROL_ALLOW_ORIGIN, "*"), (ACCESS_CONTROL_EXPOSE_HEADERS, "*")];
    (StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), cors, "Injected fault").into_response()
}

fn broken() -> std::io::Result<Bytes> {
    Err(std::io::Error::other("injected fault"))
}

/// Reads the request whole, so that it can be served after its connection has gone, or more than once.
async fn copies_of(request: Request) -> impl Fn() -> Request {
    const MAX_BODY_BYTES: usize = 2 << 20;
    let (head, body) = request.into_parts();
    let body = axum::body::to_bytes(body, MAX_BODY_BYTES).await.unwrap_or_default();
    move || Request::from_parts(head.clone(), body.clone().into())
}

async fn whole(body: Body) -> Bytes {
    axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default()
}

fn first_half(bytes: Bytes) -> Bytes {
    bytes.slice(..bytes.len() / 2)
}

/// A stream counts as open for as long as its body lives.
fn while_open(body: Body, open: Open) -> Body {
    Body::from_stream(body.into_data_stream().inspect(move |_| {
        let _held = &open;
    }))
}

pub(super) async fn apply(State(faults): State<Arc<Faults>>, mut request: Request, next: Next) -> Response {
    faults.open_requests.fetch_add(1, Ordering::SeqCst);
    let fault = faults.take(&request);
    let open = Open(faults);
    match fault {
        Some(Fault::Delay(delay)) => tokio::time::sleep(delay).await,
        Some(Fault::RateLimited(wait)) => {
            return ([(RETRY_AFTER, wait.as_secs())], refusal(429)).into_response();
        }
        Some(Fault::Status(status)) => return refusal(status),
        Some(Fault::Late(delay)) => {
            let copy = copies_of(request).await;
            tokio::spawn(async move {
                tokio::time::sleep(delay).await;
                next.run(copy()).await;
                // The request counts as open until its work is done.
                drop(open);
            });
            return Body::from_stream(stream::iter([broken()])).into_response();
        }
        Some(Fault::Repeat) => {
            let copy = copies_of(request).await;
            next.clone().run(copy()).await;
            request = copy();
        }
        _ => {}
    }
    let (mut head, body) = next.run(request).await.into_parts();
    let body = match fault {
        Some(Fault::DropReply) => Body::from_stream(stream::iter([broken()])),
        Some(Fault::CutBody) => {
            let first = body.into_data_stream().next().await.and_then(std::result::Result::ok).unwrap_or_default();
            let then_break = stream::once(tokio::time::sleep(FLUSH_TIME)).map(move |()| broken());
            Body::from_stream(stream::iter([Ok(first_half(first))]).chain(then_break))
        }
        Some(Fault::Corrupt) => {
            let mut bytes = Vec::from(whole(body).await);
            if let Some(last) = bytes.last_mut() {
                *last ^= 1;
            }
            Body::from(bytes)
        }
        Some(Fault::EndEarly) => Body::from(first_half(whole(body).await)),
        Some(Fault::Stall) => {
            let start = stream::iter([std::io::Result::Ok(first_half(whole(body).await))]);
            while_open(Body::from_stream(start.chain(stream::pending())), open)
        }
        _ if body.size_hint().exact().is_some() => return Response::from_parts(head, body),
        _ => while_open(body, open),
    };
    head.headers.remove(CONTENT_LENGTH);
    Response::from_parts(head, body)
}
