//! The router's IPNS endpoints. They store only a record that verifies, and serve only one that is the name's own and
//! has not expired.

use std::time::SystemTime;

use http::StatusCode;
use http::header::{CACHE_CONTROL, ETAG, EXPIRES, IF_NONE_MATCH, LAST_MODIFIED, VARY};
use sha2::{Digest, Sha256};

use super::Router;
use super::accept::quality;
use crate::Timestamp;
use crate::http::{header_text, media_type};
use crate::routing::{IPNS_RECORD, IpnsRecord, PeerId};
use crate::server::incoming::RequestBody;
use crate::server::{Context, Rejection, Response, Result, reply};

const DEFAULT_MAX_AGE_SECONDS: u64 = 60;

impl Router {
    pub(super) async fn get_ipns(&self, context: &Context, name: PeerId) -> Result<Response> {
        if [IPNS_RECORD, "application/*", "*/*"].iter().all(|range| quality(&context.headers, range).is_zero()) {
            return Err(Rejection::new(406, format!("Send Accept: {IPNS_RECORD}")));
        }
        let lookup = tokio::time::timeout(self.lookup_timeout, self.service.get_ipns(context, name));
        let record = lookup.await.map_err(|_| Rejection::new(504, "The lookup timed out"))??;
        let mut response = match record {
            Some(record) if record.name() == name && record.expires_at() > Timestamp::now() => found(context, &record),
            _ => {
                let mut response = reply::with_body(StatusCode::OK, reply::TEXT, "No record found");
                reply::set(&mut response, CACHE_CONTROL, "no-store".to_owned());
                response
            }
        };
        reply::set(&mut response, VARY, "Accept".to_owned());
        Ok(response)
    }

    pub(super) async fn put_ipns(&self, context: &Context, name: PeerId, body: RequestBody) -> Result<Response> {
        if media_type(&context.headers) != IPNS_RECORD {
            return Err(Rejection::new(406, format!("Send Content-Type: {IPNS_RECORD}")));
        }
        let record = IpnsRecord::verify_for(name, &body.read().await?).map_err(Rejection::malformed)?;
        self.service.put_ipns(context, record).await?;
        // Not 204: the Go and JavaScript clients count only 200 as success.
        Ok(reply::empty(StatusCode::OK))
    }
}

fn found(context: &Context, record: &IpnsRecord) -> Response {
    let digest: String = Sha256::digest(record.as_bytes())[..16].iter().map(|byte| format!("{byte:02x}")).collect();
    let etag = format!("\"{digest}\"");
    let mut response = match header_text(&context.headers, IF_NONE_MATCH) {
        Some(known) if known.contains(&etag) => reply::empty(StatusCode::NOT_MODIFIED),
        _ => reply::with_body(StatusCode::OK, IPNS_RECORD, record.as_bytes().to_vec()),
    };
    // Fresh and stale time together end with the record, so that no cache serves it expired.
    let remaining = record.expires_at().since(Timestamp::now()).as_secs();
    let ttl = if record.ttl().is_zero() { DEFAULT_MAX_AGE_SECONDS } else { record.ttl().as_secs() };
    let fresh = ttl.min(remaining);
    let stale = remaining - fresh;
    let freshness = format!("public, max-age={fresh}, stale-while-revalidate={stale}, stale-if-error={stale}");
    reply::set(&mut response, CACHE_CONTROL, freshness);
    reply::set(&mut response, ETAG, etag);
    reply::set(&mut response, EXPIRES, httpdate::fmt_http_date(record.expires_at().into()));
    reply::set(&mut response, LAST_MODIFIED, httpdate::fmt_http_date(SystemTime::now()));
    response
}
