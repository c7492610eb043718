//! Decides whether a certificate given to `root_certificate` is an authority, which may vouch for any host, or only a
//! server's own.
//!
//! webpki lets anything in its list of roots sign for every host, whatever the certificate says about itself. So
//! `client_config` asks here first, and a stolen key of one home server cannot pass for a bank. `Verifier` gets a
//! certificate's common names from here too.

use std::net::IpAddr;

use der::asn1::AnyRef;
use der::{Decode, Reader, SliceReader, Tag, TagNumber, Tagged};

// Object identifiers from RFC 5280, as DER writes their values.
const COMMON_NAME: &[u8] = &[85, 4, 3];
const KEY_USAGE: &[u8] = &[85, 29, 15];
const ALTERNATIVE_NAMES: &[u8] = &[85, 29, 17];
const BASIC_CONSTRAINTS: &[u8] = &[85, 29, 19];
const EXTENDED_KEY_USAGE: &[u8] = &[85, 29, 37];
const SERVER_AUTH: &[u8] = &[43, 6, 1, 5, 5, 7, 3, 1];

const VERSION_TAG: Tag = Tag::ContextSpecific { constructed: true, number: TagNumber(0) };
const EXTENSIONS_TAG: Tag = Tag::ContextSpecific { constructed: true, number: TagNumber(3) };
const DNS_NAME_TAG: Tag = Tag::ContextSpecific { constructed: false, number: TagNumber(2) };
const IP_ADDRESS_TAG: Tag = Tag::ContextSpecific { constructed: false, number: TagNumber(7) };

/// The `keyCertSign` bit, in the first byte of a key usage.
const KEY_CERT_SIGN: u8 = 0b0000_0100;

/// What a certificate says about its own purpose.
#[derive(Default)]
pub(super) struct Claims {
    /// Its basic constraints say `CA:TRUE`.
    is_ca: bool,
    key_usage: KeyUsage,
    /// Its extended key usage has `serverAuth`.
    is_for_servers: bool,
    /// Its alternative names have a host name or an IP address.
    lists_a_host: bool,
    common_names: Vec<String>,
}

#[derive(Default)]
enum KeyUsage {
    #[default]
    Unstated,
    SignsCertificates,
    SignsNoCertificates,
}

impl Claims {
    /// `None` if it is not an X.509 certificate.
    pub(super) fn read(certificate: &[u8]) -> Option<Self> {
        let signed_part = *parts_of(AnyRef::from_der(certificate).ok()?)?.first()?;
        let mut fields = parts_of(signed_part)?;
        // Only some certificates state a version. Without it, each field has a fixed place.
        fields.retain(|field| field.tag() != VERSION_TAG);
        let [_serial, _algorithm, _issuer, _validity, subject, _key, optional @ ..] = &fields[..] else { return None };

        let mut claims = Self::default();
        claims.read_subject(*subject)?;
        if let Some(extensions) = optional.iter().find(|field| field.tag() == EXTENSIONS_TAG) {
            for extension in parts_of(AnyRef::from_der(extensions.value()).ok()?)? {
                claims.read_extension(extension)?;
            }
        }
        Some(claims)
    }

    /// Whether it may sign for other hosts. `docs/internals/transport.md` has the same rules as a table.
    pub(super) fn is_authority(&self) -> bool {
        if !self.is_ca {
            return false;
        }
        let names_a_host = self.lists_a_host || self.common_names.iter().any(|name| looks_like_a_host(name));
        match self.key_usage {
            KeyUsage::SignsNoCertificates => false,
            // `openssl req -x509` says `CA:TRUE` of all that it makes, so only the name tells a server's from a root.
            KeyUsage::Unstated => !names_a_host,
            // Someone asked for this usage, and real authorities are often named after their owner's domain.
            KeyUsage::SignsCertificates => !(names_a_host && self.is_for_servers),
        }
    }

    pub(super) fn has_common_name(&self, host: &str) -> bool {
        self.common_names.iter().any(|name| name.eq_ignore_ascii_case(host))
    }

    /// A subject is a list of sets of attributes, each an identifier and a value.
    fn read_subject(&mut self, subject: AnyRef<'_>) -> Option<()> {
        for set in parts_of(subject)? {
            for attribute in parts_of(set)? {
                let mut reader = SliceReader::new(attribute.value()).ok()?;
                if AnyRef::decode(&mut reader).ok()?.value() == COMMON_NAME {
                    let name = AnyRef::decode(&mut reader).ok()?;
                    self.common_names.push(String::from_utf8_lossy(name.value()).into_owned());
                }
            }
        }
        Some(())
    }

    /// An extension is an identifier, perhaps a mark that it is critical, and bytes that hold its own DER.
    fn read_extension(&mut self, extension: AnyRef<'_>) -> Option<()> {
        let [identifier, .., bytes] = parts_of(extension)?[..] else { return None };
        let content = || AnyRef::from_der(bytes.value()).ok();
        match identifier.value() {
            BASIC_CONSTRAINTS => {
                let constraints = parts_of(content()?)?;
                self.is_ca = constraints.first().is_some_and(|flag| flag.tag() == Tag::Boolean && flag.value() != [0]);
            }
            KEY_USAGE => {
                self.key_usage = match content()?.value() {
                    [_unused_bits, usages, ..] if usages & KEY_CERT_SIGN != 0 => KeyUsage::SignsCertificates,
                    _ => KeyUsage::SignsNoCertificates,
                };
            }
            EXTENDED_KEY_USAGE => {
                let purposes = parts_of(content()?)?;
                self.is_for_servers = purposes.iter().any(|purpose| purpose.value() == SERVER_AUTH);
            }
            ALTERNATIVE_NAMES => {
                let names = parts_of(content()?)?;
                self.lists_a_host = names.iter().any(|name| [DNS_NAME_TAG, IP_ADDRESS_TAG].contains(&name.tag()));
            }
            _ => {}
        }
        Some(())
    }
}

/// The values inside a DER sequence or set.
fn parts_of(whole: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
    let mut reader = SliceReader::new(whole.value()).ok()?;
    let mut parts = Vec::new();
    while !reader.is_finished() {
        parts.push(AnyRef::decode(&mut reader).ok()?);
    }
    Some(parts)
}

/// Any other single word does not count, since private authorities have such names as `myCA` and `root`.
fn looks_like_a_host(name: &str) -> bool {
    let is_domain = name.contains('.') && name.chars().all(|it| it.is_alphanumeric() || "-_.*".contains(it));
    is_domain || name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
}
