//! Base 58 decoding for peer ids. It takes ten digits at a time, which is several times faster than one at a time.

const ALPHABET: &[u8; 58] = b"123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz";
const NOT_A_DIGIT: u8 = 0xff;
const DIGITS: [u8; 256] = {
    let mut digits = [NOT_A_DIGIT; 256];
    let mut digit = 0;
    while digit < ALPHABET.len() {
        digits[ALPHABET[digit] as usize] = digit as u8;
        digit += 1;
    }
    digits
};
/// The size of the output buffer. A peer id has at most 44 bytes.
pub(super) const MAX_BYTES: usize = 48;

/// The bytes that `text` stands for, at the end of `buffer`; `None` if it is not base 58 or they do not fit.
pub(super) fn decode<'a>(text: &str, buffer: &'a mut [u8; MAX_BYTES]) -> Option<&'a [u8]> {
    let mut limbs = [0_u64; MAX_BYTES / 8];
    for chunk in text.as_bytes().chunks(10) {
        let mut carry = 0_u64;
        let mut factor = 1_u64;
        for &byte in chunk {
            let digit = Some(DIGITS[usize::from(byte)]).filter(|&digit| digit != NOT_A_DIGIT)?;
            carry = carry * 58 + u64::from(digit);
            factor = factor * 58;
        }
        for limb in limbs.iter_mut().rev() {
            let product = u128::from(*limb) * u128::from(factor) + u128::from(carry);
            *limb = product as u64;
            carry = (product >> 64) as u64;
        }
        if carry > 0 {
            return None;
        }
    }
    for (bytes, limb) in buffer.chunks_exact_mut(8).zip(limbs) {
        bytes.copy_from_slice(&limb.to_be_bytes());
    }
    // Each leading `1` stands for a zero byte.
    let unused = buffer.iter().take_while(|&&byte| byte == 0).count();
    Some(&buffer[unused.checked_sub(text.bytes().take_while(|&byte| byte == b'1').count())?..])
}

#[cfg(test)]
mod tests {
    use cid::multibase::Base;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(58), cases: 2_000, ..Config::default() })]

        #[test]
        fn it_agrees_with_multibase(text in "1{0,3}[1-9A-HJ-NP-Za-km-z]{0,70}[0Ilé]?") {
            let expected = Base::Base58Btc.decode(&text).ok().filter(|bytes| bytes.len() <= MAX_BYTES);
            prop_assert_eq!(decode(&text, &mut [0; MAX_BYTES]).map(<[u8]>::to_vec), expected);
        }
    }
}
