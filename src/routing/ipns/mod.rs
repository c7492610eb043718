//! IPNS records: a signed, expiring pointer from a key to a path.
//!
//! A record is a protobuf [`envelope`] around [`signed_data`]. [`verified`] is the only way to read one, and
//! [`unsigned`] makes a new one and has it verified too.

mod envelope;
mod signed_data;
mod unsigned;
mod verified;

pub(super) use self::envelope::encode_public_key;
pub use self::unsigned::UnsignedIpnsRecord;
pub use self::verified::IpnsRecord;

pub(super) const MAX_RECORD_BYTES: usize = 10_240;

/// What the V2 signature covers.
fn bytes_to_sign(data: &[u8]) -> Vec<u8> {
    [b"ipns-signature:", data].concat()
}
