//! Gets the blocks that one walk asks for, from whichever gateway has them.
//!
//! A gateway is asked for the rest of the walk as one CAR, and for single blocks if that does not work. One that fails
//! is passed over, and the next is asked from where the walk is. No gateway's word counts: not its status, nor a CAR's
//! roots, nor where a reply ends. A block gets out of here only by having the hash that was asked for.
//!
//! | File | Job |
//! |---|---|
//! | `gateway` | one gateway's two requests, and what is remembered of it |
//! | `transfer` | a reply that must keep up its pace |
//! | `providers` | more gateways, from the routers |
//! | `failures` | what went wrong, and what is worth another try |

mod failures;
mod gateway;
mod providers;
mod transfer;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use self::failures::{Failure, Failures};
pub(super) use self::gateway::Gateway;
use self::gateway::{Car, wrong_block};
pub(super) use self::providers::ProviderPolicy;
use self::providers::Providers;
#[cfg(feature = "_fuzz")]
pub(super) use self::providers::url_of;
use super::formats::block::{Block, BlockId, Hash, MAX_BLOCK_BYTES, RAW};
use super::path::{Blocks, Want};
use crate::http::{Backoff, Sleeper};
use crate::routing::{ByteLru, MultiClient};
use crate::runtime::task::lock;
use crate::{Error, Http, Limit, Result, async_trait};

/// The blocks of directories that a client keeps, so that each of a collection's files costs one request.
const DIRECTORY_BYTES: usize = 8 << 20;
/// The blocks that one walk has just used. A file often has the same one many times, and a CAR may send it once.
const RECENT_BYTES: usize = MAX_BLOCK_BYTES + (64 << 10);
/// After this many CARs that did not bring a block, a gateway is asked for single blocks for the rest of the walk.
const MOST_USELESS_CARS: u32 = 2;
const LONGEST_RETRY_WAIT: Duration = Duration::from_secs(5);

/// What all of a client's walks share.
pub(super) struct Network {
    pub(super) http: Http,
    pub(super) gateways: Vec<Arc<Gateway>>,
    pub(super) routers: Option<MultiClient>,
    pub(super) provider_policy: ProviderPolicy,
    pub(super) stall_timeout: Duration,
    pub(super) max_blocks: u64,
    pub(super) directories: DirectoryCache,
}

pub(super) struct DirectoryCache(Mutex<ByteLru<Hash, Block>>);

impl Default for DirectoryCache {
    fn default() -> Self {
        Self(Mutex::new(ByteLru::new(DIRECTORY_BYTES)))
    }
}

/// A gateway, and how it has served this walk.
struct Source {
    gateway: Arc<Gateway>,
    useless_cars: u32,
    has_lied: bool,
    has_served: bool,
}

pub(super) struct Supply {
    network: Arc<Network>,
    /// The first is the one in use.
    sources: Vec<Source>,
    providers: Providers,
    /// From the first source.
    car: Option<Car>,
    /// Blocks that have come before their turn.
    early: ByteLru<Hash, Block>,
    most_early_bytes: usize,
    recent: ByteLru<Hash, Block>,
    blocks_visited: u64,
}

impl Supply {
    /// A CAR may be up to `most_early_bytes` ahead of the walk.
    pub(super) fn new(network: &Arc<Network>, root: &BlockId, most_early_bytes: usize) -> Self {
        let mut sources: Vec<Source> = network.gateways.iter().cloned().map(Source::new).collect();
        sources.sort_by_cached_key(|source| source.gateway.has_failed_lately());
        Self {
            network: Arc::clone(network),
            sources,
            providers: Providers::of(root),
            car: None,
            early: ByteLru::new(most_early_bytes + RECENT_BYTES),
            most_early_bytes,
            recent: ByteLru::new(RECENT_BYTES),
            blocks_visited: 0,
        }
    }

    pub(super) fn require_blocks_left(&self, count: u64) -> Result<()> {
        if self.blocks_visited.saturating_add(count) > self.network.max_blocks {
            return Err(Error::exceeded(Limit::Blocks, self.network.max_blocks, "the number of blocks to visit"));
        }
        Ok(())
    }

    /// Lets the connection be used again.
    pub(super) async fn finish(&mut self) {
        if let Some(car) = self.car.take() {
            car.read_to_end().await;
        }
    }

    fn held(&mut self, hash: &Hash) -> Option<Block> {
        if let Some(block) = self.early.remove(hash) {
            return Some(block);
        }
        self.recent.get(hash).cloned().or_else(|| lock(&self.network.directories.0).get(hash).cloned())
    }

    /// Tries each source in turn, and after a wait those whose failure may pass.
    async fn fetch(&mut self, id: &BlockId, want: Want<'_>) -> Result<Block> {
        let settings = self.network.http.settings().clone();
        let mut backoff = Backoff::new(settings.retry_delay, LONGEST_RETRY_WAIT);
        let mut sleeper = Sleeper::new(&self.network.http);
        let mut failures = Failures::default();
        for round in 0..=settings.max_retries {
            if round > 0 {
                let Some(asked) = failures.least_wait(settings.timeout) else { break };
                sleeper.wait(backoff.next_wait().max(asked), asked).await;
            }
            failures.begin_round();
            while self.choose_source(id, &mut failures).await {
                match self.fetch_from_first(id, want).await {
                    Ok(block) => {
                        self.sources[0].has_served = true;
                        return Ok(block);
                    }
                    Err(failure) => self.pass_over_first(failure, &mut failures),
                }
            }
        }
        Err(failures.into_error(id))
    }

    /// Puts a source first that is still to be tried, and returns whether there is one.
    async fn choose_source(&mut self, id: &BlockId, failures: &mut Failures) -> bool {
        let is_worth_trying = |source: &Source| !source.has_lied && failures.is_worth_trying(&source.gateway);
        let position = match self.sources.iter().position(is_worth_trying) {
            Some(position) => position,
            None => match self.providers.next(&self.network, id).await {
                Ok(Some(gateway)) => {
                    self.sources.push(Source::new(Arc::new(gateway)));
                    self.sources.len() - 1
                }
                Ok(None) => return false,
                Err(error) => {
                    failures.note_routers(error);
                    return false;
                }
            },
        };
        self.sources[..=position].rotate_right(1);
        true
    }

    fn pass_over_first(&mut self, failure: Failure, failures: &mut Failures) {
        self.car = None;
        let source = &mut self.sources[0];
        tracing::info!(host = source.gateway.host(), kind = failure.error().kind().as_str(), "passing a gateway over");
        source.has_lied = matches!(failure, Failure::Lied(_));
        if !matches!(failure, Failure::Lacks(_)) {
            source.gateway.note_failure();
        }
        failures.note(&source.gateway, failure, std::mem::take(&mut source.has_served));
    }

    async fn fetch_from_first(&mut self, id: &BlockId, want: Want<'_>) -> Result<Block, Failure> {
        let gateway = Arc::clone(&self.sources[0].gateway);
        let is_all_that_is_wanted = id.codec == RAW && id == want.root;
        let may_use_cars = self.sources[0].useless_cars < MOST_USELESS_CARS && gateway.may_serve_cars();
        let mut has_refused_car = false;
        if self.car.is_none() && may_use_cars && !is_all_that_is_wanted {
            match gateway.open_car(want, self.network.stall_timeout).await {
                Ok(car) => self.car = Some(car),
                Err(Failure::Lacks(error)) => {
                    has_refused_car = gateway::refuses_cars(&error);
                    self.sources[0].useless_cars += 1;
                }
                Err(failure) => return Err(failure),
            }
        }
        if let Some(block) = self.read_car_for(&id.hash).await? {
            return Ok(block);
        }

        // A CAR that is still open may yet bring the next ones.
        let next = if self.car.is_some() { &[] } else { want.next };
        let block = self.fetch_single(&gateway, id, next).await?;
        if has_refused_car {
            gateway.note_no_cars();
        }
        Ok(block)
    }

    /// `None` if no CAR is open, or it does not have the block within reach.
    async fn read_car_for(&mut self, hash: &Hash) -> Result<Option<Block>, Failure> {
        let Some(car) = &mut self.car else { return Ok(None) };
        let source = &mut self.sources[0];
        while car.unused_bytes() <= self.most_early_bytes {
            let section = match car.next().await {
                Ok(section) => section,
                Err(Failure::Lacks(error)) if car.has_been_useful => return Err(Failure::Broke(error)),
                Err(Failure::Lacks(_)) => {
                    self.car = None;
                    source.useless_cars += 1;
                    return Ok(None);
                }
                Err(failure) => return Err(failure),
            };
            let theirs = &section.id.hash;
            let is_held = self.recent.get(theirs).is_some() || self.early.get(theirs).is_some();
            if is_held || !theirs.can_be_checked() {
                continue;
            }
            let block =
                theirs.check(section.bytes).ok_or_else(|| source.gateway.in_context(wrong_block(&section.id)))?;
            if theirs == hash {
                car.has_been_useful = true;
                return Ok(Some(block));
            }
            let weight = block.weight();
            self.early.insert(section.id.hash, block, weight);
        }
        // It may have left out a block that the file has twice. If this happens again, it is in no useful order.
        source.useless_cars += 1;
        if source.useless_cars >= MOST_USELESS_CARS {
            self.car = None;
        }
        Ok(None)
    }

    /// Asks for the `next` blocks at the same time, and keeps those that come.
    async fn fetch_single(&mut self, gateway: &Gateway, id: &BlockId, next: &[BlockId]) -> Result<Block, Failure> {
        let mut others: Vec<&BlockId> = Vec::new();
        for other in next {
            let is_held = self.early.get(&other.hash).is_some() || self.recent.get(&other.hash).is_some();
            if !is_held && other != id && !others.contains(&other) && other.hash.can_be_checked() {
                others.push(other);
            }
        }
        let patience = self.network.stall_timeout;
        let extras = futures::future::join_all(others.iter().map(|other| gateway.block(other, patience)));
        let (block, extras) = tokio::try_join!(gateway.block(id, patience), async { Ok(extras.await) })?;
        for (other, extra) in others.into_iter().zip(extras) {
            // One that failed is asked for again in its turn.
            if let Ok(extra) = extra {
                let weight = extra.weight();
                self.early.insert(other.hash.clone(), extra, weight);
            }
        }
        Ok(block)
    }
}

#[async_trait]
impl Blocks for Supply {
    async fn get(&mut self, id: &BlockId, want: Want<'_>) -> Result<Block> {
        // A few blocks that link to each other many times can stand for endless work, with no request to wait for.
        tokio::task::coop::consume_budget().await;
        self.require_blocks_left(1)?;
        self.blocks_visited += 1;
        if let Some(block) = id.inline_block()? {
            return Ok(block);
        }
        let block = match self.held(&id.hash) {
            Some(block) => block,
            None => self.fetch(id, want).await?,
        };
        if let Some(car) = &mut self.car {
            car.note_used(&block);
        }
        self.recent.insert(id.hash.clone(), block.clone(), block.weight());
        Ok(block)
    }

    fn keep(&mut self, id: &BlockId, block: &Block) {
        lock(&self.network.directories.0).insert(id.hash.clone(), block.clone(), block.weight());
    }
}

impl Source {
    fn new(gateway: Arc<Gateway>) -> Self {
        Self { gateway, useless_cars: 0, has_lied: false, has_served: false }
    }
}
