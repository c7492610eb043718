//! The requirements for paging and filtering orders. What to expect is worked out from the relayer's own first page.

use alloy_primitives::hex;

use super::dialect::{Facts, PRICE_BYTES};
use super::{Relayer, hashes, unlike};
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, fail, or_skip, require};
use crate::http::Query;
use crate::relayer::B256;
use crate::relayer::values::Text;

const PAGING: &str = "Pagination";
/// No relayer has this many orders, and it still fits any integer type when multiplied by a small page size.
const FAR_PAGE: usize = 100_000_000;
/// How far a filtered listing is followed.
const PAGES_READ: usize = 3;
const PAGES_OF_TWO: usize = 6;
/// Of v0, as it was published.
const LARGEST_PAGE: usize = 100;
const RARE_VALUES_TRIED: usize = 5;
const ADDRESS_TEXT_BYTES: usize = 42;

impl Relayer<'_> {
    pub(super) async fn check_paging(&self, orders: &Checked<Vec<Facts>>) {
        let page = |number, size| self.page_of_hashes(number, size);
        let sized = async {
            or_skip(orders.as_ref()?.get(3), "it needs four orders")?;
            let four = page(1, 4).await?;
            require!(four.len() == 4, "a page of four has {} orders", four.len());
            Ok(four)
        };
        let four = self.check("paging.size", PAGING, "A page has as many records as were asked for", sized).await;

        let from_one = async {
            four.as_ref()?;
            let unnumbered = self.orders(&Query::default().with(self.dialect.size_name, 4)).await?;
            require!(hashes(&unnumbered) == page(1, 4).await?, "page 1 is not the first page");
            Ok(())
        };
        self.run("paging.from_one", PAGING, "Pages are numbered from 1", from_one).await;

        let continues = async {
            four.as_ref()?;
            let whole = page(1, 4).await?;
            let halves = [page(1, 2).await?, page(2, 2).await?].concat();
            require!(halves == whole, "two pages of two are not the page of four");
            Ok(())
        };
        self.run("paging.continues", PAGING, "Each page goes on where the last one ended", continues).await;

        let recipients = self.dialect.has_envelopes.then_some("fee_recipients");
        let other_listings = Vec::from_iter([self.dialect.pairs_path].into_iter().chain(recipients));
        let others = async {
            for path in &other_listings {
                let two = self.listed(path, &self.page(1, 2)).await?;
                let first = self.listed(path, &self.page(1, 1)).await?;
                let second = self.listed(path, &self.page(2, 1)).await?;
                require!(first.len() <= 1 && two == [first, second].concat(), "/{path} is not paged as asked");
            }
            Ok(())
        };
        self.run("paging.others", PAGING, "The other listings are paged as orders are", others).await;

        let past_end = async {
            for path in other_listings.iter().copied().chain(["orders"]) {
                require!(
                    self.listed(path, &self.page(FAR_PAGE, 2)).await?.is_empty(),
                    "page {FAR_PAGE} of /{path} has records"
                );
            }
            Ok(())
        };
        self.run("paging.past_end", PAGING, "A page past the end is empty", past_end).await;

        if !self.dialect.has_envelopes {
            let capped = async {
                four.as_ref()?;
                let query = self.page(1, LARGEST_PAGE + 1);
                let answer = self.probe.get("orders").query(&query).send().await?;
                let count = if answer.is_success() { self.records(&answer.json()?, &query)?.len() } else { 0 };
                require!(count <= LARGEST_PAGE, "a page has {count} orders");
                Ok(())
            };
            self.run("paging.largest", PAGING, "A page has at most 100 records", capped).await;
        }

        if self.dialect.has_envelopes {
            let rule = "A page repeats `page` and `perPage`, and `total` counts the whole listing";
            self.run("paging.envelope", PAGING, rule, async { self.check_envelope(four.as_ref()?.len()).await }).await;
            let link = async {
                four.as_ref()?;
                let answer = self.probe.get("orders").query(&self.page(1, 2)).send().await?.expect(200)?;
                let next = or_skip(answer.next, "it sends no `next` link, which is allowed")?;
                // The link may name a host that only the server's own network can reach, so only its query is used.
                let query = Query::from_encoded(next.split_once('?').map_or("", |(_, query)| query));
                require!(hashes(&self.orders(&query).await?) == page(2, 2).await?, "{next} is not page 2");
                Ok(())
            };
            self.run("paging.link", "Link Header", "The `next` link leads to the next page", link).await;
        }
    }

    async fn page_of_hashes(&self, number: usize, size: usize) -> Checked<Vec<B256>> {
        Ok(hashes(&self.orders(&self.page(number, size)).await?))
    }

    async fn check_envelope(&self, at_least: usize) -> Checked {
        let listing = self.get("orders", &self.page(2, 1)).await?;
        require!(listing["page"] == 2 && listing["perPage"] == 1, "page 2 of size 1 has other numbers");
        let total = listing["total"].as_u64().and_then(|total| usize::try_from(total).ok()).unwrap_or_default();
        require!(total >= at_least, "the total is {total}, and {at_least} orders were seen");
        self.require_total(&Query::default()).await
    }

    /// The listing that `filter` gives has as many orders as its `total` says.
    async fn require_total(&self, filter: &Query) -> Checked {
        let page = |number: u64| filter.clone().with("page", number).with(self.dialect.size_name, 1);
        let total = self.get("orders", &page(1)).await?["total"].as_u64().unwrap_or_default();
        require!(self.orders(&page(total.max(1))).await?.len() == 1, "there are fewer orders than the total, {total}");
        require!(self.orders(&page(total.saturating_add(1))).await?.is_empty(), "there are more orders than {total}");
        Ok(())
    }

    pub(super) async fn check_filters(&self, orders: &Checked<Vec<Facts>>) {
        let mut filters = Vec::new();
        for column in (self.dialect.column_names)() {
            match column {
                // Only 0x's OpenAPI file has this one for v3.
                "exchange_address" => {}
                "token_pair" => filters.extend([(column, "tokenA".to_owned()), ("token_address", "tokenB".to_owned())]),
                _ => filters.push((column, camel_case(column))),
            }
        }
        for (column, filter) in filters {
            let rule = format!("`{filter}` passes the orders that match it, and no others");
            let passes = async { self.check_filter(column, &filter, orders.as_ref()?).await };
            self.run(&format!("filter.{filter}"), "GET /orders", &rule, passes).await;
        }

        let combined = async {
            let order = &orders.as_ref()?[0].json;
            let names = [self.dialect.traders[0], self.dialect.assets[0]];
            let query = Query::default().with(names[0], text(&order[names[0]])).with(names[1], text(&order[names[1]]));
            let found = self.orders(&query).await?;
            require!(!found.is_empty(), "no order passed {}", query.as_str());
            let passes_both = |other: &Facts| names.iter().all(|name| other.json[name] == order[name]);
            require!(found.iter().all(passes_both), "an order passed only a part of {}", query.as_str());
            if self.dialect.has_envelopes {
                self.require_total(&query).await?;
            }
            Ok(())
        };
        self.run("filter.combined", "GET /orders", "An order must pass every filter, and only those count", combined)
            .await;

        let sorted = async {
            let order = &orders.as_ref()?[0].json;
            let [gives, wants] = self.dialect.assets;
            let query = Query::default().with(gives, text(&order[gives])).with(wants, text(&order[wants]));
            let mut found = Vec::new();
            // In small pages, since a relayer may sort each page by itself.
            for number in 1..=PAGES_OF_TWO {
                found.extend(self.orders(&query.clone().with("page", number).with(self.dialect.size_name, 2)).await?);
            }
            or_skip(found.get(1), "it needs two orders for the same assets")?;
            require!(
                found.is_sorted_by_key(|order| order.sort_key[..PRICE_BYTES].to_vec()),
                "they are not sorted by price"
            );
            Ok(())
        };
        self.run("orders.price_order", "GET /orders", "With both assets named, the cheapest come first", sorted).await;
    }

    async fn check_filter(&self, column: &str, filter: &str, known: &[Facts]) -> Checked {
        let values_of = |order: &Facts| -> Vec<String> {
            let values = order.columns.iter().filter(|held| held.name == column).flat_map(|held| &held.values);
            values.map(hex::encode_prefixed).collect()
        };
        // The rarest values, since those tell a filter that works from one that passes everything.
        let mut present: Vec<String> = known.iter().flat_map(values_of).collect();
        present.sort();
        let mut runs: Vec<&[String]> = present.chunk_by(|one, other| one == other).collect();
        runs.sort_by_key(|run| run.len());
        let commonest = or_skip(runs.pop(), "no order has such a value")?;
        let tried = runs.iter().take(RARE_VALUES_TRIED).chain([&commonest]).map(|run| run[0].clone());
        for value in &Vec::from_iter(tried.chain([unlike(&commonest[0])])) {
            let query = match value.split_at_checked(ADDRESS_TEXT_BYTES) {
                // This column's value is two addresses run together, which are two parameters.
                Some((a, b)) if column == "token_pair" => {
                    Query::default().with("tokenA", a).with("tokenB", format!("0x{b}"))
                }
                _ => Query::default().with(filter, value),
            };
            let expected = Vec::from_iter(known.iter().filter(|order| values_of(order).contains(value)));
            let answer = self.probe.get("orders").query(&query).send().await?;
            // A relayer may refuse an asset or address that it does not work with.
            if answer.status == 400 && expected.is_empty() {
                continue;
            }
            let first_page = self.orders_in(&answer.expect(200)?.json()?, &query)?;
            let (found, is_whole) = self.read_on(&query, first_page).await?;
            if let Some(stray) = found.iter().find(|order| !values_of(order).contains(value)) {
                return fail(format!("{} passed {}", stray.hash.text(), query.as_str()));
            }
            if is_whole && let Some(lost) = expected.iter().find(|order| !hashes(&found).contains(&order.hash)) {
                return fail(format!("{} did not pass {}", lost.hash.text(), query.as_str()));
            }
        }
        Ok(())
    }

    /// A listing from its first page on, and whether that is all of it.
    async fn read_on(&self, query: &Query, mut orders: Vec<Facts>) -> Checked<(Vec<Facts>, bool)> {
        for number in 2..=PAGES_READ {
            let more =
                if orders.is_empty() { Vec::new() } else { self.orders(&query.clone().with("page", number)).await? };
            if more.is_empty() {
                return Ok((orders, true));
            }
            orders.extend(more);
        }
        Ok((orders, false))
    }
}

fn camel_case(name: &str) -> String {
    let capitalised = name.split('_').enumerate().map(|(index, word)| match index {
        0 => word.to_owned(),
        _ => word[..1].to_uppercase() + &word[1..],
    });
    capitalised.collect()
}
