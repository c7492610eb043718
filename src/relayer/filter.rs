//! Declares a filter once, for its struct, its query string and its JSON form.
//!
//! Each version's `filter` module uses it. A client sends the filter and applies it again to the reply, since relayers
//! ignore some filters, and our own server decodes and applies the same one.

/// A macro, because it declares the public fields and setters of each filter.
macro_rules! filter {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty = $key:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $name { $($(#[$doc])* pub $field: Option<$type>,)* }

        $crate::json::json_object!($name { $($field: $key,)* });

        impl $name {
            /// A filter that everything passes.
            pub fn new() -> Self {
                Self::default()
            }

            $crate::macros::setters!($($field: $type),*);

            pub(crate) fn encode(&self) -> $crate::http::Query {
                use $crate::relayer::values::Text;
                $crate::http::Query::default()$(.with_optional($key, self.$field.as_ref().map(Text::text)))*
            }

            pub(crate) fn decode(query: &$crate::http::Query) -> $crate::Result<Self> {
                Ok(Self { $($field: query.optional($key, $crate::relayer::values::Text::parse)?,)* })
            }
        }
    };
}

pub(super) use filter;

/// Whether an unset filter, or one equal to any of `values`, lets a record pass.
pub(super) fn passes<T: PartialEq, const N: usize>(wanted: &Option<T>, values: [&T; N]) -> bool {
    wanted.as_ref().is_none_or(|wanted| values.contains(&wanted))
}

/// Whether `pair` holds the wanted members, either way round.
pub(super) fn pair_passes<T: PartialEq>(a: &Option<T>, b: &Option<T>, pair: [&T; 2]) -> bool {
    let [first, second] = pair;
    let as_given = passes(a, [first]) && passes(b, [second]);
    let reversed = passes(a, [second]) && passes(b, [first]);
    as_given || reversed
}
