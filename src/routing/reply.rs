//! Decides what a router's reply means: records, "nothing found", or a fault.
//!
//! The client calls it for every reply. Routers say "nothing found" in several ways, and a captive portal or an error
//! page must not pass for one of them.

use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt};

use super::{IPNS_RECORD, IpnsRecord, NDJSON, PeerRecord};
use crate::http::{Body, Call, Reply, media_type};
use crate::json::{self, json_object};
use crate::stream::Batch;
use crate::{Check, Error, Extra, Result};

/// The record in a reply, once it has passed `verify`, or `None` if the router says that it has none.
pub(super) fn read_ipns(
    reply: &mut Reply,
    call: &Call,
    verify: impl Fn(&[u8]) -> Result<IpnsRecord>,
) -> Result<Option<IpnsRecord>> {
    let media_type = media_type(&reply.headers);
    if media_type != IPNS_RECORD {
        refuse_other_replies(reply, &media_type).map_err(|error| call.add_context(error))?;
    }
    if let Some(cut) = reply.cut.take() {
        return Err(cut);
    }
    let claims_to_be_a_record = media_type == IPNS_RECORD || media_type == "application/octet-stream";
    match verify(&reply.body) {
        // A real record counts under any media type, since a proxy may have changed it.
        Ok(record) => Ok(Some(record)),
        Err(error) if error.check() == Some(Check::IpnsFormat) && !claims_to_be_a_record => Ok(None),
        Err(error) => Err(call.add_context(error)),
    }
}

/// Another media type than a record's means "no record", but not in a web page, an error in JSON, or with no type.
fn refuse_other_replies(reply: &Reply, media_type: &str) -> Result<()> {
    json::refuse_html(&reply.body)?;
    let is_json_error = media_type.ends_with("json") && json::decode(&reply.body).as_ref().map_or(true, names_an_error);
    if matches!(media_type, "" | "text/html") || is_json_error || reply.status != 200 {
        return Err(Error::decode("the reply is neither a record nor a router's \"not found\""));
    }
    Ok(())
}

struct Envelope {
    records: Option<Vec<PeerRecord>>,
    extra: Extra,
}

json_object!(Envelope { records: "Providers" | "Peers", ..extra });

/// The parser goes by the reply's media type, since a router may answer JSON when asked for a stream.
pub(super) fn read_records(
    body: Body,
    call: Call,
    list: &'static str,
) -> BoxStream<'static, Result<Batch<PeerRecord>>> {
    if media_type(body.headers()) == NDJSON {
        return body.lines(PeerRecord::decode).boxed();
    }
    let whole = async move {
        let mut reply = body.into_reply().await;
        let decoded = match reply.cut.take() {
            Some(cut) => Err(cut),
            None => decode_envelope(&reply.body, list),
        };
        futures::stream::iter(match decoded {
            Ok(records) => vec![Ok(records)],
            Err(error) => vec![Ok(json::salvage(&reply.body, &[list])), Err(call.add_context(error))],
        })
    };
    whole.flatten_stream().map_ok(Batch::from).boxed()
}

fn decode_envelope(body: &[u8], list: &str) -> Result<Vec<PeerRecord>> {
    let Envelope { records, extra } = json::decode(body)?;
    if records.as_ref().is_none_or(Vec::is_empty) && names_an_error(&extra) {
        return Err(json::under(list, Error::decode("the reply has an error in place of it")));
    }
    // A null list means none. An object that has other fields and never names the list is some other reply.
    let is_foreign = records.is_none() && !extra.is_empty() && json::decode::<Extra>(body)?.get(list).is_none();
    if is_foreign { Err(json::missing_field(list)) } else { Ok(records.unwrap_or_default()) }
}

fn names_an_error(fields: &Extra) -> bool {
    let says_no_error = |value: &str| matches!(value, "null" | "false" | "\"\"");
    fields.iter().any(|(name, value)| name.eq_ignore_ascii_case("error") && !says_no_error(value.as_str()))
}
