//! Listings of a relayer whose orders are filled and posted between pages, and which caps and filters its pages.

use std::collections::{BTreeSet, HashSet};
use std::sync::{Arc, Mutex};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use walletwire::relayer::v3::{MergeOptions, OrderRecord, merge_books};
use walletwire::relayer::{Side, U256, v0, v3};
use walletwire::{Check, ErrorKind, Result};

use super::{address, ask, base, page_of, quote, v0_order, v3_client, v3_order};
use crate::support::mock::Request;
use crate::support::*;

/// One list of a relayer. An order is known by its salt, which is also its place in the list.
#[derive(Clone, Default)]
struct Orders {
    open: BTreeSet<u64>,
    /// Counted and paged, and then left out, as real relayers do with expired orders.
    hidden: HashSet<u64>,
    cap: Option<usize>,
    /// The reply names the page size that was asked for, whatever the cap.
    hides_cap: bool,
}

impl Orders {
    /// Salts 10, 20, 30 and so on, which leaves room to post between them.
    fn of(count: u64) -> Self {
        Self { open: salts(1..=count).into_iter().collect(), ..Self::default() }
    }

    fn visible(&self) -> Vec<u64> {
        self.open.iter().copied().filter(|salt| !self.hidden.contains(salt)).collect()
    }

    /// In the version that the request speaks.
    fn page(&self, request: &Request) -> Value {
        let is_v0 = request.path().starts_with("/v0");
        let asked: usize = request.parameter(if is_v0 { "per_page" } else { "perPage" }).unwrap().parse().unwrap();
        let size = asked.min(self.cap.unwrap_or(asked));
        let on_page = self.open.iter().skip((request.page() - 1) * size).take(size);
        let record = |salt: &u64| {
            let mut order = if is_v0 { v0_order(0) } else { v3_order(0) };
            // What a relayer says about an order changes from one reply to the next, and it is still the same order.
            order["salt"] = json!(salt.to_string());
            order["seen"] = json!(request.number);
            if is_v0 { order } else { json!({"order": order, "metaData": {"seen": request.number}}) }
        };
        let records: Vec<Value> = on_page.filter(|salt| !self.hidden.contains(salt)).map(record).collect();
        let echoed = if self.hides_cap { asked } else { size };
        if is_v0 { json!(records) } else { page_of(&records, self.open.len() as u64, echoed as u64) }
    }
}

fn salts(places: impl IntoIterator<Item = u64>) -> Vec<u64> {
    places.into_iter().map(|place| place * 10).collect()
}

/// Lists `orders`, as the asks of a book too, and calls `change` with the number of each request once it is answered.
async fn relayer(orders: Orders, change: impl FnMut(usize, &mut Orders) + Send + 'static) -> Mock {
    let state = Mutex::new((orders, change));
    Mock::start(move |request| {
        let (orders, change) = &mut *state.lock().unwrap();
        let mut body = orders.page(request);
        if request.path().ends_with("orderbook") {
            body = json!({"bids": Orders::of(30).page(request), "asks": body});
        }
        change(request.number, orders);
        Reply::json(body)
    })
    .await
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Listing {
    OrdersV3,
    BookV3,
    OrdersV0,
    BookV0,
}

const LISTINGS: [Listing; 4] = [Listing::OrdersV3, Listing::BookV3, Listing::OrdersV0, Listing::BookV0];

/// The salts that the listing delivers; of a book, those of its asks, once its 30 bids have been checked.
async fn read(listing: Listing, mock: &Mock, per_page: u64) -> Result<Vec<u64>> {
    let v3 = v3_client(&mock.url).with_per_page(per_page);
    let v0 = v0::Client::builder(&mock.url).http(http()).build().unwrap().with_per_page(per_page);
    let entries: Vec<(Side, U256)> = match listing {
        Listing::OrdersV3 => {
            let records = soon(v3.orders(v3::OrderFilter::new()).into_vec()).await?;
            return Ok(records.iter().map(|record| record.order.salt.to()).collect());
        }
        Listing::OrdersV0 => {
            let orders = soon(v0.orders(v0::OrderFilter::new()).into_vec()).await?;
            return Ok(orders.iter().map(|order| order.salt.to()).collect());
        }
        Listing::BookV3 => {
            let entries = soon(v3.order_book(base(), quote()).into_vec()).await?;
            entries.iter().map(|entry| (entry.side, entry.record.order.salt)).collect()
        }
        Listing::BookV0 => {
            let entries = soon(v0.order_book(address(1), address(2)).into_vec()).await?;
            entries.iter().map(|entry| (entry.side, entry.order.salt)).collect()
        }
    };
    let side = |wanted| Vec::from_iter(entries.iter().filter(|entry| entry.0 == wanted).map(|entry| entry.1.to()));
    assert_eq!(side(Side::Bid), salts(1..=30));
    Ok(side(Side::Ask))
}

/// Each of `standing` came once and in order, and nothing else came twice.
#[track_caller]
fn assert_whole(delivered: &[u64], standing: &[u64], case: impl std::fmt::Debug) {
    assert_eq!(delivered.iter().collect::<HashSet<_>>().len(), delivered.len(), "a repeat in {case:?}");
    let delivered: Vec<u64> = delivered.iter().copied().filter(|salt| standing.contains(salt)).collect();
    assert_eq!(delivered, standing, "{case:?}");
}

#[tokio::test]
async fn each_standing_order_comes_once_whatever_changes_after_the_first_page() {
    type Change = fn(&mut BTreeSet<u64>);
    let changes: [(&str, Change); 7] = [
        ("the best is filled", |open| _ = open.pop_first()),
        ("a better one arrives", |open| _ = open.insert(1)),
        ("the worst is filled", |open| _ = open.pop_last()),
        ("more than a page is filled", |open| open.retain(|&salt| salt > 1_200)),
        ("all but a few are filled", |open| open.retain(|&salt| salt > 2_450)),
        ("exactly a page arrives", |open| open.extend((0..100).map(|place| place / 9 * 10 + place % 9 + 1))),
        ("one is filled and two arrive at the end", |open| {
            open.pop_first();
            open.extend([9_000, 9_010]);
        }),
    ];
    for listing in LISTINGS {
        for (name, change) in changes {
            let mut standing = Orders::of(250).open;
            change(&mut standing);
            standing.retain(|salt| Orders::of(250).open.contains(salt));
            let after_first = move |number, orders: &mut Orders| _ = (number == 0).then(|| change(&mut orders.open));
            let delivered = read(listing, &relayer(Orders::of(250), after_first).await, 100).await.unwrap();
            assert_whole(&delivered, &Vec::from_iter(standing), (listing, name));
        }
    }
}

#[tokio::test]
async fn a_book_that_changes_after_every_request_is_still_read_whole() {
    for listing in LISTINGS {
        let filling = relayer(Orders::of(250), |_, orders| _ = orders.open.pop_first()).await;
        let delivered = read(listing, &filling, 20).await.unwrap();
        assert_whole(&delivered, &salts(filling.count() as u64..=250), listing);

        let posting = relayer(Orders::of(250), |number, orders| _ = orders.open.insert(number as u64 * 10 + 1)).await;
        assert_whole(&read(listing, &posting, 20).await.unwrap(), &salts(1..=250), listing);
    }
}

#[tokio::test]
async fn a_listing_that_keeps_moving_under_the_reader_is_an_error() {
    // The best order is away whenever the second page is read, so the order after the first page is never on either.
    let mock = Mock::start(|request| {
        let mut orders = Orders::of(250);
        orders.open.retain(|&salt| salt != 10 || request.page() == 1);
        Reply::json(orders.page(request))
    })
    .await;
    let error = read(Listing::OrdersV3, &mock, 100).await.unwrap_err();
    assert_eq!((error.check(), error.is_retryable()), (Some(Check::PageProgress), true), "{error}");
    assert!(mock.count() < 40 && error.operation() == Some("relayer.v3.orders"));
}

#[tokio::test]
async fn a_relayer_that_ignores_the_page_number_is_found_out_while_its_orders_change() {
    let mock = Mock::start(|request| {
        let first_page = Request { target: request.target.replace("page=", "page=1&x="), ..request.clone() };
        let mut orders = Orders::of(250);
        orders.open.retain(|&salt| salt > request.number as u64 * 10);
        Reply::json(orders.page(&first_page))
    })
    .await;
    assert_eq!(read(Listing::OrdersV3, &mock, 100).await.unwrap_err().check(), Some(Check::PageProgress));
}

#[tokio::test]
async fn a_relayer_that_hides_its_cap_and_some_records_is_read_to_the_end() {
    for hidden in [25..=25, 1..=1, 21..=40, 1..=20, 41..=80] {
        let hidden = salts(hidden).into_iter().collect();
        let orders = Orders { cap: Some(20), hides_cap: true, hidden, ..Orders::of(95) };
        for listing in [Listing::OrdersV3, Listing::BookV3] {
            assert_eq!(read(listing, &relayer(orders.clone(), |_, _| {}).await, 100).await, Ok(orders.visible()));
        }
    }
}

#[tokio::test]
async fn a_merged_book_has_each_standing_order_or_names_the_relayer() {
    let asks: Arc<Vec<Value>> = Arc::new((1..=25).map(|price| json!(OrderRecord::new(ask(price)))).collect());
    let relayer = async |is_best_filled: fn(&Request) -> bool| {
        let asks = Arc::clone(&asks);
        let mock = Mock::start(move |request| {
            let open = &asks[usize::from(is_best_filled(request))..];
            let page = page_of(open.chunks(10).nth(request.page() - 1).unwrap_or_default(), open.len() as u64, 10);
            Reply::json(json!({"bids": page_of(&[], 0, 10), "asks": page}))
        });
        [v3_client(&mock.await.url)]
    };
    let book = merge_books(&relayer(|request| request.number > 0).await, base(), quote(), MergeOptions::new()).await;
    assert_eq!(book.map(|book| (book.asks.len(), book.failures)), Ok((25, vec![])));
    let book = merge_books(&relayer(|request| request.page() > 1).await, base(), quote(), MergeOptions::new()).await;
    assert_eq!(book.unwrap().failures[0].error.check(), Some(Check::PageProgress));
}

#[tokio::test]
async fn a_next_link_that_cannot_be_followed_is_an_error() {
    for (link, kind) in
        [("ftp://127.0.0.1/?cursor=a", ErrorKind::Verification), ("http://[/?cursor=a", ErrorKind::Decode)]
    {
        let mock = Mock::start(move |request| {
            let orders = if request.page() == 1 { Orders::of(250) } else { Orders::default() };
            Reply::json(orders.page(request)).header("link", format!("<{link}>; rel=\"next\""))
        })
        .await;
        for listing in [Listing::OrdersV3, Listing::OrdersV0] {
            assert_eq!(read(listing, &mock, 100).await.map_err(|error| error.kind()).err(), Some(kind), "{link}");
        }
    }
}

#[tokio::test]
async fn a_cursor_is_followed_to_its_end_though_fills_shrink_the_total() {
    for parameter in ["after", "page"] {
        let mock = Mock::start(move |request| {
            let after = request.parameter(parameter).and_then(|cursor| cursor.strip_prefix('s')?.parse().ok());
            let open = salts(if request.number == 0 { 1..=25 } else { 9..=25 });
            let page: Vec<u64> = open.iter().copied().filter(|&salt| Some(salt) > after).take(10).collect();
            let records = Vec::from_iter(page.iter().map(|&salt| json!(format!("{:#x}", address(salt as u8)))));
            let reply = Reply::json(page_of(&records, open.len() as u64, 10));
            match page.last().filter(|&&last| last < 250) {
                Some(last) => reply.header("link", format!("<?{parameter}=s{last}>; rel=next")),
                None => reply,
            }
        })
        .await;
        let listed = soon(v3_client(&mock.url).fee_recipients().into_vec()).await.unwrap();
        assert_eq!(Vec::from_iter(listed.iter().map(|address| u64::from(address[19]))), salts(1..=25));
    }
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(16), failure_persistence: None, ..Config::default() })]

    /// Each burst fills, or posts, a few orders anywhere. Bursts are a few requests apart, since changes that cancel
    /// out between two requests cannot be seen; and v0 cannot tell a page with every order hidden from the end.
    #[test]
    fn a_relayer_that_changes_caps_and_filters_at_random_is_read_whole(
        listing in prop::sample::select(&LISTINGS[..]),
        (count, per_page) in (0..120_u64, 10..40_u64),
        (cap, hides_cap) in (prop::option::of(10..25_usize), any::<bool>()),
        hidden in prop::collection::hash_set(1..120_u64, 0..9),
        hidden_run in (1..120_u64, 0..45_u64),
        bursts in prop::collection::vec((any::<bool>(), prop::collection::vec(0..120_u64, 1..30)), 0..5),
        first_burst in 0..3_usize,
    ) {
        let mut orders = Orders { cap, hides_cap, hidden: salts(hidden).into_iter().collect(), ..Orders::of(count) };
        if matches!(listing, Listing::OrdersV3 | Listing::BookV3) {
            orders.hidden.extend(salts(hidden_run.0..hidden_run.0 + hidden_run.1));
        }
        let standing = Arc::new(Mutex::new(orders.visible()));
        let still_standing = Arc::clone(&standing);
        let change = move |number: usize, orders: &mut Orders| {
            if number % 6 != first_burst {
                return;
            }
            let Some((fills, places)) = bursts.get(number / 6) else { return };
            for salt in salts(places.clone()) {
                if *fills {
                    orders.open.remove(&salt);
                    still_standing.lock().unwrap().retain(|&standing| standing != salt);
                } else {
                    orders.open.insert(salt + 1 + number as u64 / 6);
                }
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let delivered = runtime.block_on(async { read(listing, &relayer(orders, change).await, per_page).await });
        assert_whole(&delivered.unwrap(), &standing.lock().unwrap(), listing);
    }
}
