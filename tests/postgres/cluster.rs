//! A new database, and server processes on it.

use std::process::Stdio;

use deadpool_postgres::tokio_postgres::{self, Client, NoTls};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::support::*;

pub struct Database {
    url: String,
    pub sql: Client,
}

pub struct Server {
    pub process: Child,
    pub url: String,
}

pub async fn connect(url: &str) -> Client {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
    tokio::spawn(connection);
    client
}

impl Database {
    pub async fn new(name: &str) -> Self {
        let shared = std::env::var("DATABASE_URL").expect("run this through `scripts/with-postgres`");
        connect(&shared).await.batch_execute(&format!("CREATE DATABASE {name}")).await.unwrap();
        let url = format!("{}/{name}", shared.rsplit_once('/').unwrap().0);
        Self { sql: connect(&url).await, url }
    }

    pub async fn other_connection(&self) -> Client {
        connect(&self.url).await
    }

    pub async fn number(&self, sql: &str) -> i64 {
        self.sql.query_one(sql, &[]).await.unwrap().get(0)
    }

    pub async fn serve(&self, example: &str, address: &str, settings: &[(&str, &str)]) -> Server {
        let mut command = example_command(example);
        command.arg(address).env("DATABASE_URL", &self.url).envs(settings.iter().copied()).stderr(Stdio::null());
        let mut process = command.spawn().unwrap();
        let line = soon(BufReader::new(process.stdout.take().unwrap()).lines().next_line()).await.unwrap();
        Server { process, url: line.expect("the server did not start") }
    }

    /// Both start at once on the empty database.
    pub async fn serve_two(&self, example: &str, settings: &[(&str, &str)]) -> [Server; 2] {
        tokio::join!(self.serve(example, "127.0.0.1:0", settings), self.serve(example, "127.0.0.1:0", settings)).into()
    }
}

fn example_command(name: &str) -> Command {
    let mut command =
        Command::new(std::env::current_exe().unwrap().parent().unwrap().with_file_name("examples").join(name));
    command.stdout(Stdio::piped()).kill_on_drop(true);
    command
}

/// One URL whose requests go to each server in turn. A server that is down, or dies, gives 502.
pub async fn balance(servers: &[Server; 2]) -> String {
    use axum::response::IntoResponse;
    use std::sync::atomic::{AtomicUsize, Ordering};

    let urls = servers.each_ref().map(|server| server.url.clone());
    let turn = std::sync::Arc::new(AtomicUsize::new(0));
    let client = raw();
    let forward = move |request: axum::extract::Request| {
        let url = format!("{}{}", urls[turn.fetch_add(1, Ordering::SeqCst) % 2], request.uri());
        let (head, body) = request.into_parts();
        let request = client.request(head.method, url).headers(head.headers);
        async move {
            let reply = request.body(axum::body::to_bytes(body, usize::MAX).await.ok()?).send().await.ok()?;
            Some((reply.status(), reply.headers().clone(), reply.bytes().await.ok()?).into_response())
        }
    };
    serve!(axum::Router::new().fallback(async move |request: axum::extract::Request| {
        forward(request).await.unwrap_or(reqwest::StatusCode::BAD_GATEWAY.into_response())
    }))
}
