//! A load generator that is light enough to leave the machine to the server.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use walletwire::sandbox::demo::CID;

use crate::Result;

const CONNECTIONS: u64 = 32;
const REQUESTS_EACH: u64 = 1_000;

pub async fn requests(url: &str) -> Result<u64> {
    let host = url.trim_start_matches("http://");
    futures::future::try_join_all((0..CONNECTIONS).map(|_| ask_in_turn(host))).await?;
    Ok(CONNECTIONS * REQUESTS_EACH)
}

async fn ask_in_turn(host: &str) -> Result<()> {
    let request =
        format!("GET /routing/v1/providers/{CID} HTTP/1.1\r\nhost: {host}\r\naccept: application/json\r\n\r\n");
    let mut socket = TcpStream::connect(host).await?;
    let mut reply = Vec::with_capacity(8 << 10);
    for _ in 0..REQUESTS_EACH {
        socket.write_all(request.as_bytes()).await?;
        reply.clear();
        // Both servers send so small a reply unchunked, and only its end closes the list of records.
        while !reply.trim_ascii_end().ends_with(b"}]}") {
            if socket.read_buf(&mut reply).await? == 0 || !reply.starts_with(b"HTTP/1.1 200") {
                return Err(format!("an unexpected reply: {}", String::from_utf8_lossy(&reply)).into());
            }
        }
    }
    Ok(())
}
