//! The requirements of Routing V1 for IPNS. Each check uses a new name, so no real record is ever replaced.

use std::time::Duration;

use http::Method;
use http::header::ACCEPT;

use super::{if_offered, stranger};
use crate::Timestamp;
use crate::conformance::probe::{Answer, Probe, Rule};
use crate::conformance::verdict::{Checked, require, skip};
use crate::routing::{IPNS_RECORD, IpnsRecord, UnsignedIpnsRecord};
use crate::sandbox::demo::{CID, Wallet};

const IPNS: &str = "Routing V1, IPNS API";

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
        let expires_at = Timestamp::now() + Duration::from_secs(600);
        Ok(UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), sequence, expires_at)?.sign(self.owner.keypair())?)
    }

    async fn put(&self, media_type: &'static str, record: &IpnsRecord) -> Checked<Answer> {
        self.probe.request(Method::PUT, &self.path).body(media_type, record.as_bytes()).send().await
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

    let rule = Rule("ipns.content_type", IPNS, "A record sent as another content type gets 406");
    let mislabelled = async {
        let (name, record) = published.as_ref()?;
        name.put("application/octet-stream", record).await?.expect(406).map(drop)
    };
    probe.run(rule, mislabelled).await;

    let rule = Rule("ipns.forged", IPNS, "A record that another key signed gets 400");
    let forged = async {
        let other_name = new_name()?;
        let (_, record) = published.as_ref()?;
        other_name.put(IPNS_RECORD, record).await?.expect(400).map(drop)
    };
    probe.run(rule, forged).await;

    let rule =
        Rule("ipns.newest", "IPNS Record, Record Verification", "A replayed older record does not replace a newer one");
    let replayed = async {
        let (name, newer) = published.as_ref()?;
        name.put(IPNS_RECORD, &name.sign(1)?).await?;
        require!(name.get(IPNS_RECORD).await?.expect(200)?.body == newer.as_bytes(), "the newer record is gone");
        Ok(())
    };
    probe.run(rule, replayed).await;
}
