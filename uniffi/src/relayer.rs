//! What the relayer clients of both versions share.
//!
//! These are macros because they declare records and argument lists, which uniffi cannot make generic.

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
///
/// Doc comments before the fields go to both methods, which is how both get a `@keyword_only`.
macro_rules! listing {
    (
        $(#[doc = $doc:literal])*
        $client:ident.$list:ident -> $stream:ident, $one_page:ident -> $page:ident, $filter:ty:
        $(#[doc = $shared_doc:literal])*
        $($field:ident),*
    ) => {
        #[uniffi::export]
        impl $client {
            $(#[doc = $doc])*
            $(#[doc = $shared_doc])*
            #[uniffi::method(default($($field = None),*))]
            fn $list(&self, $($field: Option<String>),*) -> $stream {
                $stream::of(&self.0, move |client| Ok(client.$list($crate::relayer::filter!($filter: $($field),*))))
            }

            /// One page of that listing, counted from 1, with its total, links and rate limit.
            $(#[doc = $shared_doc])*
            #[uniffi::method(default(page = 1, per_page = 100, $($field = None),*))]
            async fn $one_page(
                &self,
                page: u64,
                per_page: u64,
                $($field: Option<String>),*
            ) -> sdk::ffi::Fallible<$page> {
                let filter = $crate::relayer::filter!($filter: $($field),*);
                let page = sdk::relayer::PageRequest::new(page, per_page);
                let fetched = $crate::runtime::call(&self.0, |client| async move { client.$one_page(filter, page).await });
                fetched.await.map($page::from)
            }
        }
    };
}

pub(crate) use {filter, listing, pages};
