//! What the relayer clients of both versions share. uniffi has no generics, so macros stand in.

/// The records for a `Page<$item>` and, if named, a `BookPage<$item>`.
macro_rules! pages {
    ($page:ident $(, $book:ident)?: $item:ty) => {
        /// One page of a listing, as the relayer sent it.
        #[derive(uniffi::Record)]
        pub(crate) struct $page {
            /// The records. A short or empty v3 page need not be the last.
            records: Vec<$item>,
            /// The page's number.
            page: u64,
            /// The page size that the relayer used.
            per_page: u64,
            /// How many records there are in all. v0 does not say.
            total: Option<u64>,
            /// The reply's `Link` header.
            links: sdk::Links,
            /// The reply's rate-limit headers.
            rate_limit: sdk::RateLimit,
            /// Any other fields of the envelope, each as JSON.
            extra: sdk::Extra,
        }

        impl From<sdk::relayer::Page<$item>> for $page {
            fn from(page: sdk::relayer::Page<$item>) -> Self {
                let sdk::relayer::Page { records, page, per_page, total, links, rate_limit, extra, .. } = page;
                Self { records, page, per_page, total, links, rate_limit, extra }
            }
        }

        $(
            /// One page of each side of an order book.
            #[derive(uniffi::Record)]
            pub(crate) struct $book {
                /// Orders that buy the base asset, highest price first.
                bids: $page,
                /// Orders that sell it, lowest price first.
                asks: $page,
                /// Any other fields of the reply, each as JSON.
                extra: sdk::Extra,
            }

            impl From<sdk::relayer::BookPage<$item>> for $book {
                fn from(book: sdk::relayer::BookPage<$item>) -> Self {
                    Self { bids: book.bids.into(), asks: book.asks.into(), extra: book.extra }
                }
            }
        )?
    };
}

/// A `$filter` from the arguments that are named like its fields.
macro_rules! filter {
    ($filter:ty: $($field:ident),*) => {{
        let mut filter = <$filter>::new();
        $(filter.$field = $crate::arguments::read!($field);)*
        filter
    }};
}

/// A listing's stream and its single-page call, with each of the filter's fields as an optional argument.
macro_rules! listing {
    (
        $(#[doc = $doc:literal])*
        $client:ident.$list:ident -> $stream:ident, $one_page:ident -> $page:ident, $filter:ty: $($field:ident),*
    ) => {
        #[uniffi::export]
        impl $client {
            $(#[doc = $doc])*
            #[uniffi::method(default($($field = None),*))]
            fn $list(&self, $($field: Option<String>),*) -> $crate::stream::$stream {
                $crate::stream::stream!($stream, self.0, |client| client.$list($crate::relayer::filter!($filter: $($field),*)))
            }

            /// One page of that listing, counted from 1, with its total, links and rate limit.
            #[uniffi::method(default(page = 1, per_page = 100, $($field = None),*))]
            async fn $one_page(&self, page: u64, per_page: u64, $($field: Option<String>),*) -> sdk::ffi::Fallible<$page> {
                let (filter, page) = ($crate::relayer::filter!($filter: $($field),*), sdk::relayer::PageRequest::new(page, per_page));
                $crate::runtime::call!(self.0, |client| client.$one_page(filter, page).await.map($page::from))
            }
        }
    };
}

/// The constructor and the methods that are alike in both versions.
macro_rules! relayer_client {
    ($(#[doc = $doc:literal])* $client:ident: $version:ident, $found:ty, $entries:ident, $book:ident) => {
        $(#[doc = $doc])*
        #[derive(uniffi::Object)]
        pub(crate) struct $client($version::Client);

        #[uniffi::export]
        impl $client {
            /// A client for the relayer at `url`, with or without the version at its end.
            ///
            /// Streams ask for `per_page` records at a time. With `verify`, a forged order in a listing is an error.
            #[uniffi::constructor(default(config = None, auth = None, per_page = 100, verify = false))]
            fn new(
                url: String,
                config: Option<std::sync::Arc<$crate::http::HttpConfig>>,
                auth: Option<std::sync::Arc<$crate::http::Auth>>,
                per_page: u64,
                verify: bool,
            ) -> sdk::ffi::Fallible<Self> {
                let client = $crate::http::build($version::Client::builder(url), config, auth)?;
                Ok(Self(client.with_per_page(per_page).with_verify(verify)))
            }

            /// The order with this hash, or nothing. Its hash and signature are checked.
            async fn order(&self, hash: String) -> sdk::ffi::Fallible<Option<$found>> {
                $crate::runtime::call!(self.0, |client| client.order($crate::arguments::read!(hash)).await)
            }

            /// Both sides of a book, each in the relayer's order, a page of bids then a page of asks.
            fn order_book(&self, base: String, quote: String) -> $crate::stream::$entries {
                $crate::stream::stream!($entries, self.0, |client| client.order_book($crate::arguments::read!(base), $crate::arguments::read!(quote)))
            }

            /// One page of each side of a book, counted from 1.
            #[uniffi::method(default(page = 1, per_page = 100))]
            async fn order_book_page(&self, base: String, quote: String, page: u64, per_page: u64) -> sdk::ffi::Fallible<$book> {
                let (base, quote) = ($crate::arguments::read!(base), $crate::arguments::read!(quote));
                let page = sdk::relayer::PageRequest::new(page, per_page);
                $crate::runtime::call!(self.0, |client| client.order_book_page(base, quote, page).await.map($book::from))
            }

            /// Checks the signature, sends the order and returns its hash. Success means received, not yet listed.
            async fn submit(&self, order: $version::Order) -> sdk::ffi::Fallible<sdk::relayer::B256> {
                $crate::runtime::call!(self.0, |client| client.submit(&order).await)
            }
        }
    };
}

pub(crate) use {filter, listing, pages, relayer_client};
