//! The requirements of Routing V1 for IPNS. Each check uses a new name, so no real record is ever replaced.

use std::time::Duration;

use http::Method;
use http::header::ACCEPT;

use super::{if_offered, require_caching, stranger};
use crate::Timestamp;
use crate::conformance::probe::{Answer, Probe, Rule};
use crate::conformance::verdict::{Checked, require, skip};
use crate::routing::{IPNS_RECORD, IpnsRecord, UnsignedIpnsRecord};
use crate::sandbox::demo::{CID, Wallet};

const IPNS: &str = "Routing V1, IPNS API";
const VERIFICATION: &str = "IPNS Record, Record Verification";
const LIFETIME: Duration = Duration::from_secs(600);
/// Not any server's default.
const TTL: Duration = Duration::from_secs(123);
const SHORT_LIFETIME: Duration = Duration::from_millis(200);
/// In protobuf: the tag of `pubKey`.
const PUBLIC_KEY_FIELD: u8 = 0x3a;
/// In protobuf: a `value` and a `signatureV1` of one byte each.
const OTHER_LEGACY_VALUE: [u8; 6] = [0x0a, 1, b'/', 0x12, 1, 0];
/// In protobuf: the start of an unknown field of 16,384 bytes, which is more than a record may have.
const LARGE_FIELD: [u8; 4] = [0x7a, 0x80, 0x80, 0x01];

/// A new IPNS name, and the ways to publish and read it.
struct Name<'a> {
    probe: &'a Probe,
    owner: Wallet,
    path: String,
}

impl<'a> Name<'a> {
    fn new(probe: &'a Probe) -> Checked<Self> {
        let owner = stranger()?;
        Ok(Self { probe, path: format!("ipns/{}", owner.peer_id().to_ipns_name()), owner })
    }

    fn sign(&self, sequence: u64) -> Checked<IpnsRecord> {
        self.sign_for(sequence, LIFETIME)
    }

    fn sign_for(&self, sequence: u64, lifetime: Duration) -> Checked<IpnsRecord> {
        let record = UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), sequence, Timestamp::now() + lifetime)?;
        Ok(record.ttl(TTL).sign(self.owner.keypair())?)
    }

    async fn put(&self, media_type: &'static str, record: &IpnsRecord) -> Checked<Answer> {
        self.put_bytes(media_type, record.as_bytes()).await
    }

    async fn put_bytes(&self, media_type: &'static str, bytes: &[u8]) -> Checked<Answer> {
        self.probe.request(Method::PUT, &self.path).body(media_type, bytes).send().await
    }

    async fn get(&self, media_type: &'static str) -> Checked<Answer> {
        self.probe.get(&self.path).header(ACCEPT, media_type).send().await
    }
}

pub(super) async fn check(probe: &Probe) {
    let rule = Rule("ipns.none", IPNS, "A name with no record gets 404, or 200 with another content type");
    let offered = probe.check(rule, async {
        let answer = if_offered(Name::new(probe)?.get(IPNS_RECORD).await?)?;
        require!(
            answer.status == 404 || answer.clone().expect(200)?.media_type() != IPNS_RECORD,
            "a new name has a record"
        );
        Ok(())
    });
    let offered = offered.await;
    let new_name = || {
        offered.as_ref()?;
        Name::new(probe)
    };

    let rule = Rule("ipns.accept", IPNS, "A request that does not accept an IPNS record gets 406");
    probe.run(rule, async { new_name()?.get("image/png").await?.expect(406).map(drop) }).await;

    let rule = Rule("ipns.publish", IPNS, "A valid record gets 200, and is then served byte for byte");
    let published = probe.check(rule, async {
        let name = new_name()?;
        let record = name.sign(2)?;
        let taken = name.put(IPNS_RECORD, &record).await?;
        if taken.status == 501 {
            return skip("the server does not take records");
        }
        taken.expect(200)?;
        let answer = name.get(IPNS_RECORD).await?.expect(200)?;
        require!(
            answer.media_type() == IPNS_RECORD && answer.body == record.as_bytes(),
            "another record, or none, is served"
        );
        Ok((name, record))
    });
    let published = published.await;

    let rule = Rule("ipns.etag", IPNS, "A record is served with an ETag");
    let etag = async {
        let (name, _) = published.as_ref()?;
        let answer = name.get(IPNS_RECORD).await?;
        require!(answer.header("etag").is_some(), "there is no ETag");
        Ok(())
    };
    probe.run(rule, etag).await;

    let rule = Rule("ipns.caching", IPNS, "A record is cached for its TTL, and `Expires` is when it ends");
    let caching = async {
        let (name, record) = published.as_ref()?;
        let answer = name.get(IPNS_RECORD).await?;
        require_caching(&answer)?;
        let control = answer.header("cache-control").unwrap_or_default();
        let max_age = control.split(',').find_map(|directive| directive.trim().strip_prefix("max-age="));
        require!(max_age == Some(&TTL.as_secs().to_string()), "the TTL is {TTL:?}, and Cache-Control is {control}");
        let expires = answer.header("expires").unwrap_or("missing");
        let seconds = httpdate::parse_http_date(expires).map(|time| Timestamp::from(time).unix_seconds());
        require!(
            seconds.is_ok_and(|time| time.abs_diff(record.expires_at().unix_seconds()) <= 1),
            "Expires is {expires}"
        );
        Ok(())
    };
    probe.run(rule, caching).await;

    let rule = Rule("ipns.spellings", IPNS, "A name is the same in base 32 and base 36");
    let spellings = async {
        let (name, record) = published.as_ref()?;
        let request = probe.get(&format!("ipns/{}", name.owner.peer_id().to_cid())).header(ACCEPT, IPNS_RECORD);
        require!(request.send().await?.body == record.as_bytes(), "the record is not served in base 32");
        Ok(())
    };
    probe.run(rule, spellings).await;

    let rule = Rule("ipns.content_type", IPNS, "A record sent as another content type gets 406");
    let mislabelled = async {
        let (name, record) = published.as_ref()?;
        name.put("application/octet-stream", record).await?.expect(406).map(drop)
    };
    probe.run(rule, mislabelled).await;

    let rule = Rule("ipns.forged", IPNS, "A record that another key signed gets 400");
    let forged = async {
        let other_name = new_name()?;
        let (signer, record) = published.as_ref()?;
        other_name.put(IPNS_RECORD, record).await?.expect(400)?;
        // A record may bring its key along, which proves nothing unless the name is that key's.
        let key = signer.owner.keypair().public().encode_protobuf();
        let with_key = [record.as_bytes(), &[PUBLIC_KEY_FIELD, key.len() as u8], &key].concat();
        other_name.put_bytes(IPNS_RECORD, &with_key).await?.expect(400).map(drop)
    };
    probe.run(rule, forged).await;

    let rule = Rule(
        "ipns.invalid",
        VERIFICATION,
        "A record that is damaged, too large, at odds with itself or expired gets 400",
    );
    let invalid = async {
        published.as_ref()?;
        refuses_invalid_records(new_name()?).await
    };
    probe.run(rule, invalid).await;

    let rule = Rule("ipns.update", IPNS, "A newer record replaces an older one, and has another ETag");
    let updated = async {
        published.as_ref()?;
        let name = new_name()?;
        let mut etags = Vec::new();
        // As text, 10 would sort before 9.
        for record in [name.sign(9)?, name.sign(10)?] {
            name.put(IPNS_RECORD, &record).await?.expect(200)?;
            let answer = name.get(IPNS_RECORD).await?.expect(200)?;
            require!(answer.body == record.as_bytes(), "the record with sequence {} is not served", record.sequence());
            etags.extend(answer.header("etag").map(str::to_owned));
        }
        require!(etags.len() < 2 || etags[0] != etags[1], "two records have one ETag");
        Ok(())
    };
    probe.run(rule, updated).await;

    let rule = Rule("ipns.newest", VERIFICATION, "A replayed older record does not replace a newer one");
    let replayed = async {
        let (name, newer) = published.as_ref()?;
        name.put(IPNS_RECORD, &name.sign(1)?).await?;
        require!(name.get(IPNS_RECORD).await?.expect(200)?.body == newer.as_bytes(), "the newer record is gone");
        Ok(())
    };
    probe.run(rule, replayed).await;
}

async fn refuses_invalid_records(name: Name<'_>) -> Checked {
    let valid = name.sign(1)?.as_bytes().to_vec();
    let mut altered = valid.clone();
    let path = altered.windows(CID.len()).position(|bytes| bytes == CID.as_bytes());
    altered[path.unwrap_or_default() + CID.len() - 2] ^= 1;
    let expired = name.sign_for(1, SHORT_LIFETIME)?.as_bytes().to_vec();
    tokio::time::sleep(SHORT_LIFETIME + Duration::from_secs(1)).await;
    for (what, bytes) in [
        ("not protobuf", vec![0xff; 16]),
        ("changed after signing", altered),
        ("unlike its signed data", [&valid[..], &OTHER_LEGACY_VALUE].concat()),
        ("too large", [&valid[..], &LARGE_FIELD, &[0; 16_384]].concat()),
        ("expired", expired),
    ] {
        let status = name.put_bytes(IPNS_RECORD, &bytes).await?.status;
        require!(status == 400 || (status == 413 && what == "too large"), "a record that is {what} got {status}");
    }
    Ok(())
}
