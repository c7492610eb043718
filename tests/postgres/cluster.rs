//! A new database, and server processes on it.

use std::process::Stdio;

use deadpool_postgres::tokio_postgres::{self, Client, NoTls};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::support::*;

pub struct Database {
    url: String,
    /// Through PgBouncer.
    pooled_url: String,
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

/// A PostgreSQL of one test's own, which it may restart.
pub struct Instance {
    /// It ends when its input does.
    _script: Child,
    urls: [String; 2],
    restart: String,
}

impl Instance {
    pub async fn start() -> Self {
        let mut command = Command::new(project_file("scripts/with-postgres"));
        command.args(["sh", "-c", "echo $DATABASE_URL $POOLED_DATABASE_URL $RESTART_DATABASE; cat"]);
        let mut script = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let line = BufReader::new(script.stdout.take().unwrap()).lines().next_line().await.unwrap().unwrap();
        let [direct, pooled, restart] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        Self { _script: script, urls: [direct.to_owned(), pooled.to_owned()], restart: restart.to_owned() }
    }

    pub async fn database(&self, name: &str) -> Database {
        Database::at(&self.urls, name).await
    }

    pub async fn crash_and_restart(&self) {
        assert!(Command::new(&self.restart).status().await.unwrap().success());
    }
}

impl Database {
    pub async fn new(name: &str) -> Self {
        let variable = |name| std::env::var(name).expect("run this through `scripts/with-postgres`, with PgBouncer");
        Self::at(&["DATABASE_URL", "POOLED_DATABASE_URL"].map(variable), name).await
    }

    async fn at(shared: &[String; 2], name: &str) -> Self {
        let postgres = connect(&shared[0]).await;
        postgres.batch_execute(&format!("CREATE DATABASE {name}")).await.unwrap();
        // Defaults that an operator may have chosen, and that the examples must not depend on.
        for setting in ["default_transaction_isolation = 'repeatable read'", "synchronous_commit = off"] {
            postgres.batch_execute(&format!("ALTER DATABASE {name} SET {setting}")).await.unwrap();
        }
        let [url, pooled_url] = shared.each_ref().map(|url| format!("{}/{name}", url.rsplit_once('/').unwrap().0));
        let sql = connect(&url).await;
        sql.batch_execute("SET synchronous_commit = on").await.unwrap();
        Self { sql, url, pooled_url }
    }

    pub async fn reconnect(&mut self) {
        self.sql = connect(&self.url).await;
    }

    pub fn url(&self) -> &str {
        &self.url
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

    /// Both start at once on the empty database. The second goes through PgBouncer.
    pub async fn serve_two(&self, example: &str, settings: &[(&str, &str)]) -> [Server; 2] {
        let pooled = [settings, &[("DATABASE_URL", &self.pooled_url)]].concat();
        tokio::join!(self.serve(example, "127.0.0.1:0", settings), self.serve(example, "127.0.0.1:0", &pooled)).into()
    }
}

pub fn example_command(name: &str) -> Command {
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
