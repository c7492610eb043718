//! Keys, as wallets hand them out and as apps keep them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::signature::{Ed25519KeyPair, KeyPair};
use walletwire::open_payments::{MemoryGrantStore, Signer, SigningKey};
use walletwire::{Error, ErrorKind, Refusal, Result, async_trait};

use super::*;

async fn sign_something(scene: &Scene, key: SigningKey) -> Result<()> {
    let builder = OpenPaymentsClient::builder(scene.wallet.address("alice"), key).grants(MemoryGrantStore::new());
    let client = builder.http(quick().timeout(Duration::from_secs(2)).build()?).build()?;
    client.create_invoice(dec("1"), "USD", None, None).await.map(drop)
}

#[tokio::test]
async fn a_key_is_read_in_every_form_that_it_is_saved_in() {
    let scene = Scene::new().await;
    let pem = scene.wallet.key_pem();
    let encoded = STANDARD.encode(&pem);
    for text in [
        format!("\u{feff}{}", pem.replace('\n', "\r\n")),
        format!("\"{}\"", pem.replace('\n', "\\n")),
        pem.replace('\n', " "),
        format!(" {}\n{}\n", &encoded[..76], encoded[76..].trim_end_matches('=')),
        pem.lines().nth(1).unwrap().to_owned(),
    ] {
        sign_something(&scene, SigningKey::from_pem(&text, " sandbox\n").unwrap()).await.unwrap();
    }
}

#[tokio::test]
async fn a_wrong_key_names_its_fault_and_shows_none_of_itself() {
    let scene = Scene::new().await;
    let pem = scene.wallet.key_pem();
    let ecdsa = rcgen::KeyPair::generate().unwrap();
    for (text, words) in [
        (ecdsa.serialize_pem(), "not a whole Ed25519"),
        (ecdsa.public_key_pem(), "public key"),
        (pem.replace("PRIVATE", "ENCRYPTED PRIVATE"), "encrypted"),
        (pem.replace("PRIVATE", "OPENSSH PRIVATE"), "PKCS#8"),
        (pem[..70].to_owned(), "cut short"),
        (STANDARD.encode(r#"{"kty":"OKP"}"#), "JWK"),
        ("./private.key".to_owned(), "not a path"),
        (String::new(), "empty"),
        // As PowerShell's `>` saves it.
        (pem.chars().flat_map(|letter| [letter, '\0']).collect(), "UTF-16"),
    ] {
        let error = SigningKey::from_pem(&text, "id").unwrap_err().to_string();
        assert!(error.contains(words) && !error.contains("MC4C"), "{error}");
    }
    for id in ["", "a\"b", "a;b", "é"] {
        assert_eq!(SigningKey::from_pem(&pem, id).unwrap_err().argument(), Some("key_id"));
    }
    let unlisted = sign_something(&scene, SigningKey::from_pem(&pem, "other").unwrap()).await.unwrap_err();
    assert!(unlisted.to_string().contains("lists this key"), "{unlisted}");
    let nameless = scene.client("anon").request_read_access(None).await.unwrap_err();
    assert!(nameless.to_string().contains("public name"), "{nameless}");
}

struct Device(Ed25519KeyPair, &'static str);

#[async_trait]
impl Signer for Device {
    async fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
        match self.1 {
            "hangs" => std::future::pending().await,
            "is refused" => Err(Error::from(Refusal::new(401))),
            "gives DER" => Ok(vec![0x30; 71]),
            _ => Ok(self.0.sign(message).as_ref().to_vec()),
        }
    }
}

#[tokio::test]
async fn an_apps_signer_signs_and_its_failures_are_not_the_wallets() {
    let scene = Scene::new().await;
    let pair = || Ed25519KeyPair::from_seed_unchecked(&[7; 32]).unwrap();
    scene.wallet.add_key("alice", "device", pair().public_key().as_ref().try_into().unwrap());
    let with =
        async |mood| sign_something(&scene, SigningKey::from_signer(Device(pair(), mood), "device").unwrap()).await;
    assert_eq!(with("works").await, Ok(()));
    for (mood, kind) in
        [("hangs", ErrorKind::Timeout), ("is refused", ErrorKind::Refused), ("gives DER", ErrorKind::App)]
    {
        let error = with(mood).await.unwrap_err();
        assert!(
            error.kind() == kind && error.status().is_none() && error.to_string().contains("the signer failed"),
            "{error}"
        );
    }
}
