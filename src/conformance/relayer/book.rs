//! The requirements for an order book: each order on the right side, best first, and paged.

use super::dialect::Facts;
use super::{Relayer, hashes};
use crate::conformance::probe::Answer;
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, or_skip, require};
use crate::http::Query;
use crate::relayer::values::Text;

const BOOK: &str = "the order book";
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
    async fn book_of(&self, ask: &Facts, paging: Query) -> Checked<[Vec<Facts>; 2]> {
        let [base, quote] = self.dialect.market;
        let [gives, wants] = self.dialect.assets;
        let query = paging.with(base, text(&ask.json[gives])).with(quote, text(&ask.json[wants]));
        let book = self.ask_for_book(&query).await?.expect(200)?.json()?;
        Ok([self.orders_in(&book["bids"], &query)?, self.orders_in(&book["asks"], &query)?])
    }

    pub(super) async fn check_book(&self, orders: &Checked<Vec<Facts>>) {
        let sides = async {
            let ask = &orders.as_ref()?[0];
            let [gives, wants] = self.dialect.assets;
            let [bids, asks] = self.book_of(ask, Query::default()).await?;
            require!(!asks.is_empty(), "there is no ask, though {} is one", ask.hash.text());
            for (side, orders, [base, quote]) in [("bids", bids, [wants, gives]), ("asks", asks, [gives, wants])] {
                for Facts { json, hash, .. } in orders {
                    let belongs = json[base] == ask.json[gives] && json[quote] == ask.json[wants];
                    require!(belongs, "{} does not belong among the {side}", hash.text());
                }
            }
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
            let book = self.book_of(ask.as_ref()?, Query::default()).await?;
            or_skip(book.iter().find(|side| side.len() > 1), "it needs two orders on one side")?;
            for (side, orders) in SIDES.into_iter().zip(book) {
                let rank = |order: &Facts| order.sort_key[..self.dialect.ranked_bytes].to_vec();
                let misplaced = orders.windows(2).position(|two| rank(&two[0]) > rank(&two[1]));
                require!(
                    misplaced.is_none(),
                    "order {} of the {side} is better than the one before",
                    misplaced.unwrap_or(0) + 2
                );
            }
            Ok(())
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
                self.require_validation_error(answer)
            } else {
                answer.expect(400).map(drop)
            }
        };
        self.run(
            "book.needs_market",
            "Errors",
            "A book with no base and quote gets 400, in v3 with the error body",
            unnamed,
        )
        .await;
    }
}
