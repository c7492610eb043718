//! A scripted HTTP server on a raw socket, which shares no code with the library and can misbehave at will.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

#[derive(Clone, Debug)]
pub struct Request {
    pub method: String,
    pub target: String,
    pub headers: HashMap<String, String>,
    pub body: Vec<u8>,
    /// How many requests came before it.
    pub number: usize,
    /// How many connections came before its own.
    pub connection: usize,
    pub arrived: Instant,
}

impl Request {
    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap()
    }

    pub fn parameter(&self, name: &str) -> Option<String> {
        let query = self.target.split_once('?')?.1;
        url::form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    pub fn page(&self) -> usize {
        self.parameter("page").unwrap().parse().unwrap()
    }
}

#[derive(Clone)]
pub enum Step {
    Send(Vec<u8>),
    /// One byte to a packet.
    Dribble(Vec<u8>),
    /// Until the client leaves.
    Repeat(Vec<u8>),
    Sleep(Duration),
    /// Until the client leaves.
    Hang,
    Close,
    Reset,
}

#[derive(Clone)]
pub struct Reply {
    status: u16,
    headers: String,
    body: Vec<u8>,
}

impl Reply {
    pub fn new(status: u16, body: impl AsRef<[u8]>) -> Self {
        Self { status, headers: String::new(), body: body.as_ref().to_vec() }
    }

    pub fn ok(body: impl AsRef<[u8]>) -> Self {
        Self::new(200, body)
    }

    pub fn json(value: impl ToString) -> Self {
        Self::ok(value.to_string()).header("content-type", "application/json; charset=utf-8")
    }

    pub fn header(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.headers += &format!("{name}: {value}\r\n");
        self
    }

    pub fn bytes(&self) -> Vec<u8> {
        let head = format!("HTTP/1.1 {} X\r\n{}content-length: {}\r\n\r\n", self.status, self.headers, self.body.len());
        [head.as_bytes(), &self.body].concat()
    }

    /// The head with no length and then the body, which ends only when the connection does.
    pub fn open_ended(&self) -> Step {
        let head = format!("HTTP/1.1 {} X\r\n{}connection: close\r\n\r\n", self.status, self.headers);
        Step::Send([head.as_bytes(), &self.body].concat())
    }

    /// The reply without its last `missing` bytes.
    pub fn cut(&self, missing: usize) -> Vec<Step> {
        let bytes = self.bytes();
        vec![Step::Send(bytes[..bytes.len() - missing].to_vec()), Step::Close]
    }

    pub fn after(&self, delay: Duration) -> Vec<Step> {
        vec![Step::Sleep(delay), Step::Send(self.bytes())]
    }
}

impl From<Reply> for Vec<Step> {
    fn from(reply: Reply) -> Self {
        vec![Step::Send(reply.bytes())]
    }
}

type Script = dyn Fn(&Request) -> Vec<Step> + Send + Sync;

#[derive(Default)]
struct Log {
    requests: Mutex<Vec<Request>>,
    /// How many replies were cut short because the client left.
    abandoned: AtomicUsize,
}

pub struct Mock {
    pub url: String,
    log: Arc<Log>,
}

impl Mock {
    pub async fn start<R: Into<Vec<Step>>>(script: impl Fn(&Request) -> R + Send + Sync + 'static) -> Self {
        let (listener, url) = super::listener().await;
        let log = Arc::<Log>::default();
        let script: Arc<Script> = Arc::new(move |request| script(request).into());
        let mock = Self { url, log: log.clone() };
        tokio::spawn(async move {
            let mut connection = 0;
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(answer_requests(socket, connection, script.clone(), log.clone()));
                connection += 1;
            }
        });
        mock
    }

    pub async fn always(reply: impl Into<Vec<Step>>) -> Self {
        let steps = reply.into();
        Self::start(move |_| steps.clone()).await
    }

    /// Each reply in turn, and the last one from then on.
    pub async fn in_turn(replies: Vec<Vec<Step>>) -> Self {
        Self::start(move |request| replies[request.number.min(replies.len() - 1)].clone()).await
    }

    pub fn requests(&self) -> Vec<Request> {
        self.log.requests.lock().unwrap().clone()
    }

    pub fn targets(&self) -> Vec<String> {
        self.requests().into_iter().map(|request| request.target).collect()
    }

    pub fn count(&self) -> usize {
        self.log.requests.lock().unwrap().len()
    }

    pub fn abandoned(&self) -> usize {
        self.log.abandoned.load(Ordering::SeqCst)
    }
}

async fn answer_requests(socket: TcpStream, connection: usize, script: Arc<Script>, log: Arc<Log>) -> Option<()> {
    socket.set_nodelay(true).ok()?;
    let mut socket = BufReader::new(socket);
    loop {
        let mut request = Request { connection, ..read_request(&mut socket).await? };
        {
            let mut requests = log.requests.lock().unwrap();
            request.number = requests.len();
            requests.push(request.clone());
        }
        for step in script(&request) {
            match step {
                Step::Send(bytes) => socket.write_all(&bytes).await.ok()?,
                Step::Dribble(bytes) => {
                    for byte in bytes {
                        socket.write_all(&[byte]).await.ok()?;
                        tokio::task::yield_now().await;
                    }
                }
                Step::Sleep(time) => tokio::time::sleep(time).await,
                Step::Close => return None,
                Step::Reset => return socket.get_ref().set_zero_linger().ok(),
                Step::Repeat(_) | Step::Hang => {
                    match step {
                        Step::Repeat(bytes) => while socket.write_all(&bytes).await.is_ok() {},
                        _ => _ = socket.read(&mut [0]).await,
                    }
                    log.abandoned.fetch_add(1, Ordering::SeqCst);
                    return None;
                }
            }
        }
    }
}

async fn read_request(socket: &mut BufReader<TcpStream>) -> Option<Request> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        socket.read_line(&mut head).await.ok().filter(|&length| length > 0)?;
    }
    let mut lines = head.lines();
    let [method, target, _] = lines.next()?.split(' ').collect::<Vec<_>>()[..] else {
        panic!("bad request line: {head}")
    };
    let headers: HashMap<_, _> = lines
        .filter_map(|line| line.split_once(": "))
        .map(|(name, value)| (name.to_lowercase(), value.to_owned()))
        .collect();
    let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    socket.read_exact(&mut body).await.ok()?;
    Some(Request {
        method: method.into(),
        target: target.into(),
        headers,
        body,
        number: 0,
        connection: 0,
        arrived: Instant::now(),
    })
}
