//! Verified content from a gateway that serves the trees of `tests/interop/node/unixfs-trees.js`.

use std::hint::black_box;

use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use walletwire::content::ContentClient;

use crate::{Result, Start, figures, measure};

const LARGE_BYTES: usize = 100_000_000;

pub async fn run(job: &str, gateway: &str, root: &str) -> Result<()> {
    if job == "hash" {
        let bytes = vec![7; LARGE_BYTES];
        return measure(async || Ok(black_box(Sha256::digest(&bytes)).len() as u64)).await;
    }
    // A client keeps directories, so the timed run needs a new one.
    work(job, &ContentClient::new([gateway])?, root).await?;
    let client = ContentClient::new([gateway])?;
    let before = requests(gateway).await?;
    let start = Start::now();
    let mut figures = figures(work(job, &client, root).await?, start);
    figures["requests"] = json!(requests(gateway).await? - before);
    println!("{figures}");
    Ok(())
}

async fn work(job: &str, client: &ContentClient, root: &str) -> Result<u64> {
    let mut bytes = 0;
    if job == "large" {
        let mut pieces = client.stream(&format!("ipfs://{root}/large.bin"));
        while let Some(piece) = pieces.try_next().await? {
            bytes += piece.len();
        }
        assert_eq!(bytes, LARGE_BYTES);
    } else {
        for number in (0..10_000).step_by(50) {
            bytes += client.fetch(&format!("ipfs://{root}/{number}.json")).await?.len();
        }
    }
    Ok(bytes as u64)
}

async fn requests(gateway: &str) -> Result<u64> {
    let mut socket = TcpStream::connect(gateway.trim_start_matches("http://")).await?;
    socket.write_all(b"GET /requests HTTP/1.0\r\n\r\n").await?;
    let mut reply = String::new();
    socket.read_to_string(&mut reply).await?;
    let (_head, count) = reply.split_once("\r\n\r\n").ok_or("the reply has no body")?;
    Ok(count.parse()?)
}
