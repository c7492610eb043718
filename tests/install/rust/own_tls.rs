//! An app with its own reqwest and rustls, on their default provider. Neither may notice walletwire.

use rustls::crypto::CryptoProvider;

fn main() {
    let _pool = walletwire::Http::builder().build().unwrap();
    assert!(CryptoProvider::get_default().is_none(), "walletwire chose the app's crypto provider");
    let _client = reqwest::Client::new();
    #[allow(deprecated, reason = "most apps still call it")]
    let _config = rustls::ClientConfig::builder();
    println!("undisturbed");
}
