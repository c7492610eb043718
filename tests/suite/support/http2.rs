//! A scripted HTTP/2 server that writes its own frames, so that it can do what no well-behaved library would.

use std::io;
use std::sync::{Arc, Mutex};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;

use super::tls::{Identity, provider};

const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;
const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;

pub const NO_ERROR: u32 = 0;
pub const INTERNAL_ERROR: u32 = 2;
pub const REFUSED_STREAM: u32 = 7;

#[derive(Clone, Copy, Debug)]
pub enum Answer {
    Ok(&'static str),
    /// A 200 whose body never comes.
    HeadersOnly,
    Silence,
    Reset(u32),
    /// A GOAWAY, and then the end of the connection. `processed` is whether its last stream id covers the request.
    GoAway {
        processed: bool,
        code: u32,
        debug_data: &'static str,
    },
}

/// A request whose last frame has arrived.
#[derive(Clone, Debug)]
pub struct Request {
    /// How many connections came before its own.
    pub connection: usize,
    /// How many whole requests came before it.
    pub number: usize,
}

#[derive(Default)]
pub struct Log {
    pub requests: Vec<Request>,
    /// Requests whose headers have arrived.
    pub started: usize,
    /// The bytes of every request body.
    pub data: Vec<u8>,
}

pub struct Http2Mock {
    pub url: String,
    pub certificate: String,
    pub log: Arc<Mutex<Log>>,
}

impl Http2Mock {
    pub async fn start(script: impl Fn(&Request) -> Answer + Copy + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let identity = Identity::new(|_| {});
        let url = format!("https://{}", listener.local_addr().unwrap());
        let acceptor = identity.acceptor(provider(), "h2");
        let log = Arc::<Mutex<Log>>::default();
        let mock = Self { url, certificate: identity.pem(), log: log.clone() };
        tokio::spawn(async move {
            for connection in 0.. {
                let accepting = acceptor.accept(listener.accept().await.unwrap().0);
                let log = log.clone();
                tokio::spawn(async move { answer_requests(accepting.await?, connection, script, &log).await });
            }
        });
        mock
    }

    /// The connection that each request came on.
    pub fn connections(&self) -> Vec<usize> {
        self.log.lock().unwrap().requests.iter().map(|request| request.connection).collect()
    }
}

fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

impl Answer {
    fn frames(self, stream: u32) -> Vec<u8> {
        // Entry 8 of HPACK's static table is `:status: 200`.
        let headers = frame(HEADERS, END_HEADERS, stream, &[0x80 | 8]);
        match self {
            Self::Ok(body) => [headers, frame(DATA, END_STREAM, stream, body.as_bytes())].concat(),
            Self::HeadersOnly => headers,
            Self::Silence => Vec::new(),
            Self::Reset(code) => frame(RST_STREAM, 0, stream, &code.to_be_bytes()),
            Self::GoAway { processed, code, debug_data } => {
                let last_stream = if processed { stream } else { stream.saturating_sub(2) };
                frame(GOAWAY, 0, 0, &[&last_stream.to_be_bytes(), &code.to_be_bytes(), debug_data.as_bytes()].concat())
            }
        }
    }
}

async fn answer_requests(
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    connection: usize,
    script: impl Fn(&Request) -> Answer,
    log: &Mutex<Log>,
) -> io::Result<()> {
    let mut preface = [0; 24];
    socket.read_exact(&mut preface).await?;
    socket.write_all(&[frame(SETTINGS, 0, 0, &[]), frame(SETTINGS, ACK, 0, &[])].concat()).await?;
    loop {
        let [a, b, c, kind] = socket.read_u32().await?.to_be_bytes();
        let flags = socket.read_u8().await?;
        let stream = socket.read_u32().await?;
        let mut payload = vec![0; u32::from_be_bytes([0, a, b, c]) as usize];
        socket.read_exact(&mut payload).await?;
        let answer = {
            let mut log = log.lock().unwrap();
            match kind {
                HEADERS => log.started += 1,
                DATA => log.data.extend(payload),
                _ => continue,
            }
            if flags & END_STREAM == 0 {
                continue;
            }
            let request = Request { connection, number: log.requests.len() };
            log.requests.push(request.clone());
            script(&request)
        };
        socket.write_all(&answer.frames(stream)).await?;
        if matches!(answer, Answer::GoAway { .. }) {
            socket.shutdown().await?;
        }
    }
}
