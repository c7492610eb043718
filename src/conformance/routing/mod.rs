//! The requirements of Delegated Routing V1. Where its two revisions differ, either is accepted.

mod filters;
mod ipns;

use cid::multibase::Base;
use http::Method;
use http::header::{ACCEPT, ACCESS_CONTROL_REQUEST_METHOD, ORIGIN};
use serde_json::Value;

use super::probe::{Answer, Probe, Request, Rule};
use super::shape::{BOOLEAN, Format, TEXT, TEXTS, has, list, may_have, text};
use super::verdict::{Checked, or_skip, require, skip};
use crate::routing::{NDJSON, PeerId};
use crate::sandbox::demo::{CID, Wallet};
use crate::system::random;

const PROVIDERS: &str = "Routing V1, GET /providers";
const PEERS: &str = "Routing V1, GET /peers";
const STREAMING: &str = "Routing V1, Streaming";
const ERRORS: &str = "Routing V1, Error Codes";
const CORS: &str = "Routing V1, CORS and Web Browsers";

const JSON: &str = "application/json";
const PEER_ID: Format = Format { name: "a peer id", fits: |value| text(value).parse::<PeerId>().is_ok() };
const MULTIADDRS: Format = Format {
    name: "a list of multiaddrs",
    fits: |value| value.as_array().is_some_and(|list| list.iter().all(|address| text(address).starts_with('/'))),
};
/// Go writes a CID as an object with the one key `/`.
const PIECE: Format = Format { name: "a CID", fits: |value| value.is_string() || value["/"].is_string() };

/// A key that no router can have heard of.
fn stranger() -> Checked<Wallet> {
    Ok(Wallet::new(&random::uuid()?))
}

fn unknown_content() -> Checked<String> {
    Ok(format!("providers/{}", stranger()?.peer_id().to_cid()))
}

fn known_content(probe: &Probe) -> Checked<String> {
    Ok(format!("providers/{}", or_skip(probe.options.cid.as_ref(), "it needs a CID that has providers")?))
}

/// The records of a lookup in JSON, under the key `name`.
async fn look_up(request: Request<'_>, name: &str) -> Checked<Vec<Value>> {
    read_records(request.header(ACCEPT, JSON).send().await?, name)
}

fn read_records(answer: Answer, name: &str) -> Checked<Vec<Value>> {
    if answer.status == 404 {
        return Ok(Vec::new());
    }
    let answer = answer.expect(200)?;
    require!(answer.media_type() == JSON, "expected {JSON}, got `{}`", answer.media_type());
    let body = answer.json()?;
    require!(body.get(name).is_some(), "`{name}` is missing from {}", body);
    let records = list(&body[name])?;
    records.iter().try_for_each(check_record)?;
    Ok(records)
}

fn check_record(record: &Value) -> Checked {
    has(record, &[("Schema", TEXT)])?;
    match text(&record["Schema"]) {
        "peer" => has(record, &[("ID", PEER_ID)])?,
        "bitswap" | "graphsync-filecoinv1" => has(record, &[("ID", PEER_ID), ("Protocol", TEXT)])?,
        _ => return Ok(()),
    }
    may_have(record, &[("PieceCID", PIECE), ("VerifiedDeal", BOOLEAN), ("FastRetrieval", BOOLEAN)])?;
    may_have(record, &[("Addrs", MULTIADDRS), ("Protocols", TEXTS)])
}

/// An endpoint that the early revision lacks, or that is optional.
fn if_offered(answer: Answer) -> Checked<Answer> {
    if matches!(answer.status, 400 | 501) { skip("the server does not offer this endpoint") } else { Ok(answer) }
}

pub(super) async fn check(probe: &Probe) {
    let providers = check_providers(probe).await;
    filters::check(probe, &providers).await;
    check_peers(probe, &providers).await;
    check_caching(probe, &providers).await;
    check_errors_and_cors(probe).await;
    ipns::check(probe).await;
}

async fn check_providers(probe: &Probe) -> Checked<Vec<Value>> {
    let rule = Rule("providers.none", PROVIDERS, "Content with no provider gets 404, or 200 with an empty list");
    let none = async {
        require!(
            look_up(probe.get(&unknown_content()?), "Providers").await?.is_empty(),
            "random content has providers"
        );
        Ok(())
    };
    probe.run(rule, none).await;

    let rule = Rule("providers.bad_cid", PROVIDERS, "A malformed CID gets 422");
    probe.run(rule, async { probe.get("providers/not-a-cid").send().await?.expect(422).map(drop) }).await;

    let rule =
        Rule("providers.records", PROVIDERS, "At most 100 providers come in JSON, each with its schema's fields");
    let providers = probe.check(rule, async {
        let records = look_up(probe.get(&known_content(probe)?), "Providers").await?;
        require!(!records.is_empty(), "the given CID has no provider");
        require!(records.len() <= 100, "there are {} records", records.len());
        Ok(records)
    });
    let providers = providers.await;

    let rule = Rule("providers.spellings", PROVIDERS, "A CID has providers in whichever base it is written");
    let spellings = async {
        providers.as_ref()?;
        let cid = or_skip(probe.options.cid.as_ref(), "it needs a CID")?;
        let cid = cid::Cid::try_from(cid.to_bytes()).and_then(cid::Cid::into_v1);
        for base in [Base::Base32Lower, Base::Base36Lower, Base::Base58Btc] {
            let text =
                or_skip(cid.as_ref().ok().and_then(|cid| cid.to_string_of_base(base).ok()), "it has one spelling")?;
            require!(
                !look_up(probe.get(&format!("providers/{text}")), "Providers").await?.is_empty(),
                "{text} has none"
            );
        }
        Ok(())
    };
    probe.run(rule, spellings).await;

    let rule = Rule("streaming.only_if_asked", STREAMING, "A client that does not ask for NDJSON gets JSON");
    let unasked = async {
        providers.as_ref()?;
        let path = known_content(probe)?;
        for request in [probe.get(&path), probe.get(&path).header(ACCEPT, "*/*")] {
            read_records(request.send().await?, "Providers")?;
        }
        Ok(())
    };
    probe.run(rule, unasked).await;

    let rule = Rule("streaming.records", STREAMING, "A stream has one bare record on each line");
    let streamed = async {
        providers.as_ref()?;
        let answer = probe.get(&known_content(probe)?).header(ACCEPT, NDJSON).send().await?.expect(200)?;
        if answer.media_type() != NDJSON {
            return skip("the server does not stream");
        }
        require!(!answer.lines()?.is_empty(), "the stream is empty, though JSON has providers");
        answer.lines()?.iter().try_for_each(check_record)
    };
    probe.run(rule, streamed).await;
    providers
}

/// The early revision has none of these headers, nor the `peer` schema.
async fn check_caching(probe: &Probe, providers: &Checked<Vec<Value>>) {
    let rule = Rule("providers.caching", PROVIDERS, "A reply has Cache-Control, an HTTP date and `Vary: Accept`");
    let caching = async {
        a_peer(providers)?;
        let answer = probe.get(&known_content(probe)?).header(ACCEPT, JSON).send().await?.expect(200)?;
        require_caching(&answer)
    };
    probe.run(rule, caching).await;
}

fn require_caching(answer: &Answer) -> Checked {
    require!(answer.header("cache-control").is_some(), "there is no Cache-Control");
    let varies = answer.headers_named("vary").flat_map(|list| list.split(',')).map(str::trim);
    require!(varies.map(str::to_ascii_lowercase).any(|name| name == "accept"), "Vary does not name Accept");
    let modified = answer.header("last-modified").unwrap_or("missing");
    require!(httpdate::parse_http_date(modified).is_ok(), "Last-Modified is {modified}");
    Ok(())
}

fn a_peer(providers: &Checked<Vec<Value>>) -> Checked<PeerId> {
    let record = providers.as_ref()?.iter().find(|record| record["Schema"] == "peer");
    Ok(text(&or_skip(record, "no record has the `peer` schema")?["ID"]).parse()?)
}

async fn check_peers(probe: &Probe, providers: &Checked<Vec<Value>>) {
    let rule = Rule("peers.none", PEERS, "An unknown peer gets 200 with an empty list, or 404");
    let offered = probe.check(rule, async {
        let answer =
            probe.get(&format!("peers/{}", stranger()?.peer_id().to_cid())).header(ACCEPT, JSON).send().await?;
        require!(read_records(if_offered(answer)?, "Peers")?.is_empty(), "a random peer is known");
        Ok(())
    });
    let offered = offered.await;

    let rule = Rule("peers.base58", PEERS, "A peer id may also be written in base 58");
    let in_base58 = async {
        offered.as_ref()?;
        look_up(probe.get(&format!("peers/{}", stranger()?.peer_id())), "Peers").await.map(drop)
    };
    probe.run(rule, in_base58).await;

    let rule = Rule("peers.spellings", PEERS, "A peer has the same records in base 32, 36 and 58");
    let spellings = async {
        offered.as_ref()?;
        let peer = a_peer(providers)?;
        let mut counts = Vec::new();
        for id in [peer.to_cid().to_string(), peer.to_ipns_name(), peer.to_string()] {
            let records = look_up(probe.get(&format!("peers/{id}")), "Peers").await?;
            require!(records.iter().all(|record| text(&record["ID"]).parse() == Ok(peer)), "it is another peer");
            counts.push(records.len());
        }
        or_skip(counts.iter().find(|count| **count > 0), "the router does not know its provider as a peer")?;
        require!(!counts.contains(&0), "the peer is known in only some of its spellings");
        Ok(())
    };
    probe.run(rule, spellings).await;

    let rule = Rule("peers.bad_id", PEERS, "A malformed peer id gets 422");
    let malformed = async {
        offered.as_ref()?;
        probe.get("peers/not-a-peer").send().await?.expect(422).map(drop)
    };
    probe.run(rule, malformed).await;

    let rule = Rule("closest.records", "Routing V1, GET /dht/closest/peers", "At most 20 peer records come");
    let closest = async {
        let answer = probe.get(&format!("dht/closest/peers/{CID}")).header(ACCEPT, JSON).send().await?;
        let records = read_records(if_offered(answer)?, "Peers")?;
        or_skip(records.first(), "the server knows no peer, or does not offer this endpoint")?;
        require!(records.len() <= 20, "there are {} records", records.len());
        require!(records.iter().all(|record| record["Schema"] == "peer"), "a record has another schema");
        Ok(())
    };
    probe.run(rule, closest).await;
}

async fn check_errors_and_cors(probe: &Probe) {
    let rule = Rule("errors.unknown_path", ERRORS, "An unknown path gets 400");
    probe.run(rule, async { probe.get("unheard-of").send().await?.expect(400).map(drop) }).await;

    let rule = Rule("errors.unsupported_method", ERRORS, "A method that a path does not support gets 501");
    let method = async { probe.request(Method::DELETE, &unknown_content()?).send().await?.expect(501).map(drop) };
    probe.run(rule, method).await;

    let from_a_page = |method, path: &str| probe.request(method, path).header(ORIGIN, "https://page.example");
    let is_open = |answer: &Answer| {
        let allowed = answer.header("access-control-allow-origin");
        require!(allowed == Some("*"), "Access-Control-Allow-Origin is {}", allowed.unwrap_or("missing"));
        Ok(())
    };
    let rule = Rule("cors.replies", CORS, "Every reply, an error too, has Access-Control-Allow-Origin: *");
    let replies = async {
        let paths = [unknown_content()?, "providers/not-a-cid".to_owned(), "unheard-of".to_owned()];
        for path in paths.into_iter().chain(known_content(probe).ok()) {
            is_open(&from_a_page(Method::GET, &path).send().await?)?;
        }
        Ok(())
    };
    probe.run(rule, replies).await;

    let rule = Rule("cors.preflight", CORS, "A preflight request succeeds, and allows GET from any origin");
    let preflight = async {
        let request = from_a_page(Method::OPTIONS, &unknown_content()?).header(ACCESS_CONTROL_REQUEST_METHOD, "GET");
        let answer = request.send().await?;
        require!((200..300).contains(&answer.status), "expected a 2xx status, got {}", answer.status);
        let methods = answer.header("access-control-allow-methods").unwrap_or("missing");
        require!(methods.contains("GET") || methods == "*", "Access-Control-Allow-Methods is {methods}");
        is_open(&answer)
    };
    probe.run(rule, preflight).await;
}
