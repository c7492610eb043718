//! A proxy that speaks HTTP, SOCKS4a and SOCKS5. Whatever host it is asked for, it connects to 127.0.0.1.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

type Client = BufReader<TcpStream>;

pub struct MockProxy {
    /// `127.0.0.1:port`.
    pub address: String,
    log: Arc<Mutex<Vec<String>>>,
}

impl MockProxy {
    pub async fn start() -> Self {
        let listener = super::listener().await.0;
        let log = Arc::<Mutex<_>>::default();
        let proxy = Self { address: listener.local_addr().unwrap().to_string(), log: log.clone() };
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(relay(BufReader::new(socket), log.clone()));
            }
        });
        proxy
    }

    /// Takes what was asked so far: the method or SOCKS version, `host:port`, and then any login.
    pub fn take_log(&self) -> Vec<String> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}

#[derive(Default)]
struct Handshake {
    method: String,
    target: String,
    login: String,
    /// The start of the request, if it was meant for the server.
    forward: String,
}

async fn relay(mut client: Client, log: Arc<Mutex<Vec<String>>>) -> io::Result<()> {
    let Handshake { method, target, login, forward } = match client.fill_buf().await?.first() {
        Some(4) => socks4(&mut client).await?,
        Some(5) => socks5(&mut client).await?,
        _ => http(&mut client).await?,
    };
    log.lock().unwrap().push(format!("{method} {target} {login}").trim().to_owned());
    let port: u16 = target.rsplit_once(':').unwrap().1.parse().unwrap();
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    server.write_all(forward.as_bytes()).await?;
    tokio::io::copy_bidirectional(&mut client, &mut server).await.map(drop)
}

async fn http(client: &mut Client) -> io::Result<Handshake> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") && client.read_line(&mut head).await? > 0 {}
    let mut words = head.split(' ').map(str::to_owned);
    let (method, url) = words.next().zip(words.next()).ok_or(io::ErrorKind::InvalidData)?;
    let target = url.trim_start_matches("http://").split('/').next().unwrap().to_owned();
    let mut headers = head.lines().filter_map(|line| line.split_once(": "));
    let login = headers.find(|(name, _)| name.eq_ignore_ascii_case("proxy-authorization")).unwrap_or_default().1.into();
    if method == "CONNECT" {
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
        head.clear();
    }
    Ok(Handshake { method, target, login, forward: head })
}

async fn socks4(client: &mut Client) -> io::Result<Handshake> {
    let _version_and_command = client.read_u16().await?;
    let port = client.read_u16().await?;
    let address = Ipv4Addr::from(client.read_u32().await?);
    let mut user = Vec::new();
    let mut host = Vec::new();
    client.read_until(0, &mut user).await?;
    if (1..256).contains(&address.to_bits()) {
        client.read_until(0, &mut host).await?;
        host.pop();
    } else {
        host = address.to_string().into();
    }
    client.write_all(&[0, 90, 0, 0, 0, 0, 0, 0]).await?;
    let target = format!("{}:{port}", String::from_utf8_lossy(&host));
    Ok(Handshake { method: "SOCKS4".into(), target, ..Default::default() })
}

async fn socks5(client: &mut Client) -> io::Result<Handshake> {
    const WITH_PASSWORD: u8 = 2;
    client.read_u8().await?;
    let mut login = String::new();
    if counted(client).await?.contains(char::from(WITH_PASSWORD)) {
        client.write_all(&[5, WITH_PASSWORD]).await?;
        client.read_u8().await?;
        login = format!("{}:{}", counted(client).await?, counted(client).await?);
        client.write_all(&[1, 0]).await?;
    } else {
        client.write_all(&[5, 0]).await?;
    }
    let [_version, _command, _, address_type] = client.read_u32().await?.to_be_bytes();
    let host = match address_type {
        1 => Ipv4Addr::from(client.read_u32().await?).to_string(),
        4 => format!("[{}]", Ipv6Addr::from(client.read_u128().await?)),
        _ => counted(client).await?,
    };
    let target = format!("{host}:{}", client.read_u16().await?);
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).await?;
    Ok(Handshake { method: "SOCKS5".into(), target, login, ..Default::default() })
}

/// A length byte, and that much text.
async fn counted(client: &mut Client) -> io::Result<String> {
    let mut bytes = vec![0; client.read_u8().await?.into()];
    client.read_exact(&mut bytes).await?;
    Ok(String::from_utf8(bytes).unwrap())
}
