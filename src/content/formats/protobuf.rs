//! The fields of a protobuf message, one at a time.
//!
//! prost would decode a whole message first, and a block of two-byte fields would then take 40 times its size.

/// A field's value.
#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Number(u64),
    Bytes(&'a [u8]),
    /// Of a fixed width. We read none of those.
    Other,
}

/// Takes the next field off `message`, with its number. `None` if that is malformed.
pub(super) fn read_field<'a>(message: &mut &'a [u8]) -> Option<(u64, Value<'a>)> {
    let key = read_varint(message)?;
    let value = match key & 0b111 {
        0 => Value::Number(read_varint(message)?),
        1 => message.split_off(..8).map(|_| Value::Other)?,
        2 => {
            let length = usize::try_from(read_varint(message)?).ok()?;
            Value::Bytes(message.split_off(..length)?)
        }
        5 => message.split_off(..4).map(|_| Value::Other)?,
        _ => return None,
    };
    Some((key >> 3, value))
}

/// Seven bits to a byte, lowest first. CIDs and CARs use the same form. `None` if it is cut short, or too large.
pub(super) fn read_varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        let bits = u64::from(byte & 0x7f);
        if bits << shift >> shift != bits {
            return None;
        }
        number |= bits << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

pub(super) fn write_varint(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}
