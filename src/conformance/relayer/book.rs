//! The requirements for an order book: each order on the right side, best first, and paged.

use super::dialect::Facts;
use super::{Relayer, hashes};
use crate::conformance::probe::Answer;
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, fail, or_skip, require};
use crate::http::Query;
use crate::relayer::values::Text;

const BOOK: &str = "the order book";
const MARKETS_TRIED: usize = 4;
const SIDES: [&str; 2] = ["bids", "asks"];

impl Relayer<'_> {
    async fn ask_for_book(&self, query: &Query) -> Checked<Answer> {
        let mut answer = self.probe.get(self.dialect.book_paths[0]).query(query).send().await?;
        if answer.status == 404
            && let Some(other_path) = self.dialect.book_paths.get(1)
        {
            answer = self.probe.get(other_path).query(query).send().await?;
        }
        Ok(answer)
    }

    /// The bids and asks of the book in which `ask` is an ask.
    pub(super) async fn book_of(&self, ask: &Facts, paging: Query) -> Checked<[Vec<Facts>; 2]> {
        let [base, quote] = self.dialect.market;
        let [gives, wants] = self.dialect.assets;
        let query = paging.with(base, text(&ask.json[gives])).with(quote, text(&ask.json[wants]));
        let book = self.ask_for_book(&query).await?.expect(200)?.json()?;
        Ok([self.orders_in(&book["bids"], &query)?, self.orders_in(&book["asks"], &query)?])
    }

    /// `book` is the one in which `ask` is an ask.
    pub(super) fn require_sides(&self, [bids, asks]: &[Vec<Facts>; 2], ask: &Facts) -> Checked {
        let [gives, wants] = self.dialect.assets;
        for (side, orders, [base, quote]) in [("bids", bids, [wants, gives]), ("asks", asks, [gives, wants])] {
            for Facts { json, hash, .. } in orders {
                let belongs = json[base] == ask.json[gives] && json[quote] == ask.json[wants];
                require!(belongs, "{} does not belong among the {side}", hash.text());
            }
        }
        Ok(())
    }

    pub(super) fn require_sorted(&self, book: &[Vec<Facts>; 2]) -> Checked {
        for (side, orders) in SIDES.into_iter().zip(book) {
            if let Some(index) = orders.windows(2).position(|two| !self.dialect.is_in_order(&two[0], &two[1])) {
                return fail(format!("order {} of the {side} is better than the one before", index + 2));
            }
        }
        Ok(())
    }

    /// The first order to give each asset for each other.
    fn one_of_each_market<'o>(&self, orders: &'o [Facts]) -> Vec<&'o Facts> {
        let assets = |order: &'o Facts| self.dialect.assets.map(|name| &order.json[name]);
        let mut firsts: Vec<&Facts> = Vec::new();
        for order in orders {
            if firsts.len() < MARKETS_TRIED && firsts.iter().all(|first| assets(first) != assets(order)) {
                firsts.push(order);
            }
        }
        firsts
    }

    pub(super) async fn check_book(&self, orders: &Checked<Vec<Facts>>) {
        let sides = async {
            let ask = &orders.as_ref()?[0];
            let [gives, wants] = self.dialect.assets;
            let book = self.book_of(ask, Query::default()).await?;
            require!(!book[1].is_empty(), "there is no ask, though {} is one", ask.hash.text());
            self.require_sides(&book, ask)?;
            // With base and quote swapped, the asks are the bids.
            let mut swapped = ask.clone();
            swapped.json[gives] = ask.json[wants].clone();
            swapped.json[wants] = ask.json[gives].clone();
            let [bids, _] = self.book_of(&swapped, Query::default()).await?;
            require!(!bids.is_empty(), "there is no bid, though {} is one", ask.hash.text());
            Ok(ask)
        };
        let ask = self
            .check("book.sides", BOOK, "An ask gives the base asset for the quote, and a bid the reverse", sides)
            .await;

        let sorted = async {
            ask.as_ref()?;
            let mut has_two = false;
            for ask in self.one_of_each_market(orders.as_ref()?) {
                let book = self.book_of(ask, Query::default()).await?;
                has_two |= book.iter().any(|side| side.len() > 1);
                self.require_sorted(&book)?;
            }
            or_skip(has_two.then_some(()), "it needs two orders on one side")
        };
        self.run("book.order", BOOK, self.dialect.book_order, sorted).await;

        let paged = async {
            let ask = ask.as_ref()?;
            let both = self.book_of(ask, self.page(1, 2)).await?;
            let second = self.book_of(ask, self.page(2, 1)).await?;
            or_skip(both.iter().find(|side| side.len() > 1), "it needs two orders on one side")?;
            for (side, (both, second)) in SIDES.into_iter().zip(both.iter().zip(&second)) {
                require!(both.len() <= 2, "a page of two has {} {side}", both.len());
                require!(
                    hashes(second) == hashes(both.get(1..).unwrap_or_default()),
                    "page 2 of the {side} is not the next"
                );
            }
            Ok(())
        };
        self.run("book.paging", "Pagination", "Both sides of a book are paged", paged).await;

        let unnamed = async {
            let answer = self.ask_for_book(&Query::default()).await?;
            if self.dialect.has_envelopes {
                self.require_validation_error(answer).map(drop)
            } else {
                answer.expect_client_error().map(drop)
            }
        };
        self.run(
            "book.needs_market",
            "Errors",
            "A book with no base and quote is refused, in v3 with 400 and the error body",
            unnamed,
        )
        .await;
    }
}
