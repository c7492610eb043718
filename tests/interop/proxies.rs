//! Our clients through nginx, with TLS, HTTP/2 and gzip, and through a SOCKS5 proxy.

use std::process::Stdio;

use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};
use walletwire::payments::{self, MemoryStore, PayRequest, Payer};
use walletwire::rates::{self, HistoryQuery, PairQuery};
use walletwire::relayer::{ChannelOptions, v0, v3};
use walletwire::routing::{self, RecordFilter};
use walletwire::sandbox::{Sandbox, demo};
use walletwire::{ErrorKind, Http, HttpBuilder};

use crate::support::*;

async fn free_port() -> u16 {
    listener().await.0.local_addr().unwrap().port()
}

async fn until_listening(port: u16) {
    soon(async {
        while tokio::net::TcpStream::connect(("127.0.0.1", port)).await.is_err() {
            tokio::time::sleep(millis(10)).await;
        }
    })
    .await;
}

/// The sandbox behind nginx, with a certificate for `localhost` from an authority of its own.
struct Site {
    port: u16,
    folder: TempDir,
    _running: (Sandbox, Child),
}

impl Site {
    async fn start() -> Self {
        let sandbox = Sandbox::start().await.unwrap();
        let folder = TempDir::new().unwrap();
        let port = free_port().await;
        let leaf =
            "-CA root.pem -CAkey root.key -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:false";
        for (name, options) in [("root", ""), ("server", leaf)] {
            let line = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key \
                 -out {name}.pem {options}"
            );
            let made =
                Command::new("openssl").args(line.split_whitespace()).current_dir(&folder).output().await.unwrap();
            assert!(made.status.success(), "{made:?}");
        }
        let upstream = sandbox.urls().rates.trim_end_matches("/rates");
        let config = include_str!("nginx.conf").replace("@PORT@", &port.to_string()).replace("@UPSTREAM@", upstream);
        std::fs::write(folder.path().join("nginx.conf"), config).unwrap();
        let mut nginx = Command::new("nginx");
        nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path()).kill_on_drop(true);
        let nginx = nginx.spawn().expect("nginx is not installed");
        until_listening(port).await;
        Self { port, folder, _running: (sandbox, nginx) }
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(file)).unwrap()
    }

    fn trusted(&self) -> HttpBuilder {
        quick().root_certificate(self.read("root.pem"))
    }

    async fn use_every_client(&self, http: Http) {
        macro_rules! client {
            ($api:ident, $path:literal) => {
                $api::Client::builder(format!("https://localhost:{}{}", self.port, $path))
                    .http(http.clone())
                    .build()
                    .unwrap()
            };
        }
        let week = HistoryQuery::new(["XBTUSD"], at(1_704_067_200)).end(at(1_704_672_000));
        assert_eq!(client!(rates, "/rates").history(week).into_vec().await.unwrap().len(), 10_081);
        assert_eq!(client!(v0, "").orders(v0::OrderFilter::new()).into_vec().await.unwrap().len(), 120);
        let relayer = client!(v3, "").with_per_page(7).with_verify(true);
        assert_eq!(relayer.orders(v3::OrderFilter::new()).into_vec().await.unwrap().len(), 120);
        assert_eq!(client!(routing, "").providers(demo::CID, RecordFilter::new()).into_vec().await.unwrap().len(), 4);
        let payer = Payer::new(client!(payments, ""), MemoryStore::new());
        let request = PayRequest::new("k", demo::INVOICE, "me", "USD", dec("10"));
        assert!(payer.pay(request, PATIENCE).await.unwrap().proven);

        let book = v0::BookSubscription::new(demo::BASE_TOKEN, demo::QUOTE_TOKEN).limit(2);
        let mut updates = client!(v0, "").watch_book(book, ChannelOptions::new());
        assert_eq!(soon(updates.try_next()).await.unwrap().unwrap().interruption, None);
        assert_eq!(soon(updates.try_next()).await.unwrap().unwrap().entries.len(), 4);
    }
}

#[tokio::test]
async fn every_client_works_through_nginx_with_tls_http2_and_gzip() {
    let site = Site::start().await;
    site.use_every_client(site.trusted().build().unwrap()).await;
    let log = site.read("access.log");
    for path in ["/rates", "/v0/orders", "/v3/orders", "/v1/payments", "/routing/v1/providers"] {
        assert!(log.contains(&format!("HTTP/2.0 TLSv1.3 gzip {path}")), "{path} is not in {log}");
    }
}

#[tokio::test]
async fn a_wrong_host_name_or_an_untrusted_certificate_is_refused() {
    let site = Site::start().await;
    for (host, http, cause) in
        [("127.0.0.1", site.trusted(), "not valid for name"), ("localhost", quick(), "UnknownIssuer")]
    {
        let client = rates::Client::builder(format!("https://{host}:{}/rates", site.port)).http(http.build().unwrap());
        let error = client.bearer("secret").build().unwrap().pairs(PairQuery::new()).await.unwrap_err();
        assert!(error.kind() == ErrorKind::Network && error.to_string().contains(cause), "{error}");
    }
    assert_eq!(site.read("access.log"), "");
}

#[tokio::test]
async fn a_socks5_proxy_is_given_the_host_name_unresolved() {
    for scheme in ["socks5h", "socks5"] {
        let site = Site::start().await;
        let port = free_port().await;
        let mut proxy = Command::new("microsocks");
        proxy.args(["-i", "127.0.0.1", "-p", &port.to_string(), "-u", "user", "-P", "word"]).stderr(Stdio::piped());
        let mut proxy = proxy.kill_on_drop(true).spawn().expect("microsocks is not installed");
        until_listening(port).await;
        let http = site.trusted().proxy(format!("{scheme}://user:word@127.0.0.1:{port}"));
        site.use_every_client(http.build().unwrap()).await;

        // One connection for HTTP/2, and one for the WebSocket.
        let mut log = BufReader::new(proxy.stderr.take().unwrap()).lines();
        for _ in 0..2 {
            let line = soon(log.next_line()).await.unwrap().unwrap();
            assert!(line.ends_with(&format!("connected to localhost:{}", site.port)), "{line}");
        }
    }
}
