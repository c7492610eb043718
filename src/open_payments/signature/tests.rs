use serde_json::Value;

use super::*;

fn vectors() -> Value {
    serde_json::from_str(include_str!("../../../tests/vectors/open-payments-signatures.json")).unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[tokio::test]
async fn our_headers_are_byte_for_byte_those_of_the_official_signer() {
    let vectors = vectors();
    let der = format!("302e020100300506032b657004220420{}", text(&vectors["key"]["seed_hex"]));
    let der: Vec<u8> = (0..der.len()).step_by(2).map(|at| u8::from_str_radix(&der[at..at + 2], 16).unwrap()).collect();
    let key = SigningKey::from_pem(&STANDARD.encode(der), text(&vectors["key"]["kid"])).unwrap();
    let all = vectors["signatures"].as_array().unwrap().iter();
    let official: Vec<&Value> =
        all.filter(|vector| vector["signer"] == "official" && vector["accepted"] == true).collect();
    assert!(official.len() >= 12);
    for vector in official {
        let mut expected = vector["headers"].as_object().unwrap().clone();
        let authorization = expected.remove("authorization");
        let token = authorization.as_ref().map(|value| text(value).strip_prefix("GNAP ").unwrap());
        let message = Message {
            method: text(&vector["method"]),
            url: text(&vector["url"]),
            token,
            body: vector["body"].as_str(),
            tag: None,
        };
        let created = text(&expected["signature-input"]).rsplit('=').next().unwrap().parse().unwrap();
        let headers =
            message.sign(&key, created).await.unwrap().into_iter().map(|(name, value)| (name.to_owned(), value.into()));
        assert_eq!(headers.collect::<serde_json::Map<_, _>>(), expected, "{}", vector["name"]);
    }
}

#[test]
fn an_interaction_hash_is_taken_in_each_spelling_and_only_for_its_own_parts() {
    for vector in vectors()["interaction_hashes"].as_array().unwrap() {
        let parts = ["client_nonce", "server_nonce", "interact_ref", "grant_url"].map(|name| text(&vector[name]));
        let hash = text(&vector["base64"]);
        let bare_url = parts[3].trim_end_matches('/');
        for spelling in [hash, text(&vector["base64url"]), &hash.replace('+', " ")] {
            assert!(is_interaction_hash(spelling, [parts[0], parts[1], parts[2], bare_url]), "{}", vector["name"]);
        }
        for changed in 0..4 {
            assert!(!is_interaction_hash(
                hash,
                std::array::from_fn(|at| if at == changed { "other" } else { parts[at] })
            ));
        }
        assert!(!is_interaction_hash("", parts));
    }
}
