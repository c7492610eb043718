//! The gateway's log. A thread of its own writes it, so a log that is closed, full or stuck holds up no request.

use std::error::Error;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use tracing_subscriber::layer::SubscriberExt;

/// Lines beyond this many that wait to be written are dropped, and counted.
const MOST_WAITING_LINES: usize = 4_096;
const LONGEST_FLUSH: Duration = Duration::from_secs(1);
const FLUSH_POLL: Duration = Duration::from_millis(5);

#[derive(Clone)]
pub(super) struct Log {
    lines: SyncSender<Vec<u8>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    offered: AtomicU64,
    written: AtomicU64,
    lost: AtomicU64,
}

impl Log {
    /// Sends this process's events of `level` and above to standard error.
    pub(super) fn start(level: tracing::Level) -> Result<Self, Box<dyn Error>> {
        let (lines, waiting) = sync_channel(MOST_WAITING_LINES);
        let log = Self { lines, counts: Arc::default() };
        let counts = Arc::clone(&log.counts);
        std::thread::Builder::new().name("log".to_owned()).spawn(move || write_all(&waiting, &counts))?;

        let writer = log.clone();
        let format = tracing_subscriber::fmt().with_max_level(level).with_writer(move || writer.clone());
        // A library below ours may log whole requests, with their keys, so only our own events are let through.
        let ours = tracing_subscriber::filter::Targets::new().with_target("walletwire", level);
        tracing::subscriber::set_global_default(format.finish().with(ours))?;
        Ok(log)
    }

    pub(super) fn lost_lines(&self) -> u64 {
        self.counts.lost.load(Ordering::SeqCst)
    }

    /// Gives the last lines a moment to be written.
    pub(super) async fn finish(self) {
        let began = Instant::now();
        let offered = self.counts.offered.load(Ordering::SeqCst);
        while self.counts.written.load(Ordering::SeqCst) + self.lost_lines() < offered {
            if began.elapsed() > LONGEST_FLUSH {
                return;
            }
            tokio::time::sleep(FLUSH_POLL).await;
        }
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.counts.offered.fetch_add(1, Ordering::SeqCst);
        if self.lines.try_send(line.to_vec()).is_err() {
            self.counts.lost.fetch_add(1, Ordering::SeqCst);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_all(waiting: &Receiver<Vec<u8>>, counts: &Counts) {
    while let Ok(first) = waiting.recv() {
        let mut lines = vec![first];
        lines.extend(waiting.try_iter().take(MOST_WAITING_LINES));
        let count = match io::stderr().write_all(&lines.concat()) {
            Ok(()) => &counts.written,
            Err(_) => &counts.lost,
        };
        count.fetch_add(lines.len() as u64, Ordering::SeqCst);
    }
}
