//! Declarations that would otherwise be written out many times.

/// Gives Python, Kotlin and Swift a set of constants. Unlike an enum there, it can grow.
///
/// uniffi has no constants, so this declares a record with the values as its defaults, and the generator does the rest.
macro_rules! export_constants {
    ($(#[$meta:meta])* [] $($rest:tt)*) => {};
    ($(#[$meta:meta])* [$name:ident] $type:ty { $($(#[$doc:meta])* $constant:ident = $value:literal,)* }) => {
        #[cfg(feature = "_ffi")]
        const _: () = {
            $(#[$meta])*
            ///
            /// @constants
            #[derive(uniffi::Record)]
            #[allow(non_snake_case, reason = "each language respells the names")]
            struct $name { $($(#[$doc])* #[uniffi(default = $value)] $constant: $type,)* }
        };
    };
}

/// An enum whose cases have fixed names, with `as_str`, `Display` and serde. `as Name` exports them as constants.
macro_rules! named_enum {
    ($(#[$meta:meta])* $name:ident $(as $exported:ident)? { $($(#[$doc:meta])* $case:ident = $text:literal,)* }) => {
        $crate::macros::export_constants!($(#[$meta])* [$($exported)?] String { $($(#[$doc])* $case = $text,)* });

        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name { $($(#[$doc])* $case,)* }

        impl $name {
            /// The stable name of this case.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$case => $text,)* }
            }

            pub(crate) fn from_name(name: &str) -> Option<Self> {
                match name { $($text => Some(Self::$case),)* _ => None }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, output: S) -> std::result::Result<S::Ok, S::Error> {
                output.serialize_str(self.as_str())
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
                $crate::json::read_text(input, "a string", |text| {
                    Self::from_name(text).ok_or_else(|| {
                        format!("{} is not one of {}", $crate::error::quoted(text), [$($text),*].join(", "))
                    })
                })
            }
        }
    };
}

/// An enum for a word on the wire, which keeps the words it does not know. `as Name` exports the known ones.
macro_rules! open_enum {
    ($(#[$meta:meta])* $name:ident $(as $exported:ident)? { $($(#[$doc:meta])* $case:ident = $text:literal,)* }) => {
        $crate::macros::export_constants!($(#[$meta])* [$($exported)?] String { $($(#[$doc])* $case = $text,)* });

        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$doc])* $case,)*
            /// A value that the specification does not define, as it was sent.
            Other(String),
        }

        impl $name {
            /// The word used on the wire.
            pub fn as_str(&self) -> &str {
                match self { $(Self::$case => $text,)* Self::Other(text) => text }
            }
        }

        impl From<&str> for $name {
            fn from(text: &str) -> Self {
                match text { $($text => Self::$case,)* other => Self::Other(other.to_owned()) }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl $crate::json::Wire for $name {
            fn read<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                $crate::json::read_text(input, "a string", |text| Ok(Self::from(text)))
            }

            fn write<S: serde::Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
                output.serialize_str(self.as_str())
            }
        }

        $crate::json::serde_through_wire!($name);
    };
}

/// Chainable setters for the `Option` fields of a request.
macro_rules! setters {
    ($($field:ident: $value:ty),* $(,)?) => {$(
        #[doc = concat!("Sets [`", stringify!($field), "`](field@Self::", stringify!($field), ").")]
        #[must_use]
        pub fn $field(mut self, value: $value) -> Self {
            self.$field = Some(value.into());
            self
        }
    )*};
}

/// Chainable setters for the lists of text in a request.
macro_rules! list_setters {
    ($($field:ident),*) => {$(
        #[doc = concat!("Sets [`", stringify!($field), "`](field@Self::", stringify!($field), ").")]
        #[must_use]
        pub fn $field(mut self, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
            self.$field = $crate::macros::strings(values);
            self
        }
    )*};
}

/// The two constructors that every client has. `$make` builds the client from its `Endpoint`.
macro_rules! client_constructors {
    ($prefix:expr, $make:expr) => {
        /// A client for the server at `url`, with the default transport and no credentials.
        pub fn new(url: impl AsRef<str>) -> $crate::Result<Self> {
            Self::builder(url).build()
        }

        /// Starts a client for the server at `url`, to which a transport and credentials can be added.
        pub fn builder(url: impl AsRef<str>) -> $crate::ClientBuilder<Self> {
            $crate::ClientBuilder::new(url.as_ref(), $prefix, $make)
        }
    };
}

pub(crate) use {client_constructors, export_constants, list_setters, named_enum, open_enum, setters};

/// Collects anything list-like of text.
pub(crate) fn strings(items: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    items.into_iter().map(Into::into).collect()
}
