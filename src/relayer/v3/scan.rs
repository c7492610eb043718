//! The fast parser for order records. As with any [`Scanner`], whatever it cannot read goes to the general parser.

use alloy_primitives::hex;

use super::{Order, OrderRecord};
use crate::Extra;
use crate::json::Scanner;
use crate::relayer::{Address, Bytes, U256};

pub(super) fn record(input: &mut Scanner<'_>) -> Option<OrderRecord> {
    let (mut found, mut meta_data) = (None, Extra::default());
    input.fields(|name, input| {
        match name {
            b"order" => found = Some(order(input)?),
            b"metaData" => meta_data = input.any()?,
            _ => return None,
        }
        Some(())
    })?;
    Some(OrderRecord { order: found?, meta_data, extra: Extra::default() })
}

fn order(input: &mut Scanner<'_>) -> Option<Order> {
    const FIELD_COUNT: u32 = 17;
    // One bit for each field that has been read.
    let (mut order, mut seen) = (Order::default(), 0_u32);
    input.fields(|name, input| {
        let position;
        match name {
            b"chainId" => (position, order.chain_id) = (0, input.whole_number()?),
            b"exchangeAddress" => (position, order.exchange_address) = (1, address(input)?),
            b"makerAddress" => (position, order.maker_address) = (2, address(input)?),
            b"takerAddress" => (position, order.taker_address) = (3, address(input)?),
            b"feeRecipientAddress" => (position, order.fee_recipient_address) = (4, address(input)?),
            b"senderAddress" => (position, order.sender_address) = (5, address(input)?),
            b"makerAssetAmount" => (position, order.maker_asset_amount) = (6, integer(input)?),
            b"takerAssetAmount" => (position, order.taker_asset_amount) = (7, integer(input)?),
            b"makerFee" => (position, order.maker_fee) = (8, integer(input)?),
            b"takerFee" => (position, order.taker_fee) = (9, integer(input)?),
            b"expirationTimeSeconds" => (position, order.expiration_time_seconds) = (10, integer(input)?),
            b"salt" => (position, order.salt) = (11, integer(input)?),
            b"makerAssetData" => (position, order.maker_asset_data) = (12, bytes(input)?),
            b"takerAssetData" => (position, order.taker_asset_data) = (13, bytes(input)?),
            b"makerFeeAssetData" => (position, order.maker_fee_asset_data) = (14, bytes(input)?),
            b"takerFeeAssetData" => (position, order.taker_fee_asset_data) = (15, bytes(input)?),
            b"signature" => (position, order.signature) = (16, bytes(input)?),
            _ => return None,
        }
        seen |= 1 << position;
        Some(())
    })?;
    (seen.count_ones() == FIELD_COUNT).then_some(order)
}

/// The hex decoder takes the prefix too, but also takes text that lacks it.
#[inline]
fn prefixed<'a>(input: &mut Scanner<'a>) -> Option<&'a [u8]> {
    input.unchecked_string().filter(|text| text.starts_with(b"0x"))
}

#[inline]
fn address(input: &mut Scanner<'_>) -> Option<Address> {
    hex::decode_to_array(prefixed(input)?).ok().map(Address::new)
}

#[inline]
fn bytes(input: &mut Scanner<'_>) -> Option<Bytes> {
    hex::decode(prefixed(input)?).ok().map(Bytes::from)
}

/// Reads 16 digits at a time, since 256-bit multiplication is slow.
fn integer(input: &mut Scanner<'_>) -> Option<U256> {
    const STEP: u128 = 10_u128.pow(16);
    let digits =
        input.unchecked_string().filter(|digits| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit))?;
    let (first, rest) = digits.as_rchunks::<16>();
    let mut limbs = [first.iter().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0')), 0, 0, 0];
    for chunk in rest {
        let halves = chunk.as_chunks::<8>().0;
        let mut carry = u128::from(eight_digits(halves[0]) * 100_000_000 + eight_digits(halves[1]));
        for limb in &mut limbs {
            let product = u128::from(*limb) * STEP + carry;
            (*limb, carry) = (product as u64, product >> 64);
        }
        if carry != 0 {
            return None;
        }
    }
    Some(U256::from_limbs(limbs))
}

/// The value of eight digits, by joining neighbours within one word: into pairs, then fours, then the whole.
#[inline(always)]
fn eight_digits(digits: [u8; 8]) -> u64 {
    let ones = u64::from_le_bytes(digits) & 0x0f0f_0f0f_0f0f_0f0f;
    let pairs = (ones * 10 + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    (fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::json;

    fn usual() -> String {
        let mut record = OrderRecord::new(Order { signature: Bytes::from([0xab; 66]), ..Order::default() });
        record.meta_data.set("left", &U256::MAX);
        json::encode(&record)
    }

    fn scanned(text: &str) -> Option<OrderRecord> {
        Scanner::whole(text.as_bytes(), record)
    }

    #[test]
    fn the_shortcut_takes_what_relayers_write() {
        for text in [usual(), usual().replace(':', ": ").replace(',', ", ")] {
            assert_eq!(scanned(&text), Some(json::decode(text.as_bytes()).unwrap()));
        }
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(3), cases: 4_000, ..Config::default() })]

        #[test]
        fn integers_of_any_length_are_read_as_the_general_parser_reads_them(digits in "[0-9]{0,80}|1157920[0-9]{71}") {
            let text = usual().replace(r#""salt":"0""#, &format!(r#""salt":"{digits}""#));
            prop_assert_eq!(scanned(&text), json::decode(text.as_bytes()).ok());
        }

        #[test]
        fn the_shortcut_agrees_with_the_general_parser_on_damaged_text(
            at in 0..usual().len(),
            removed in 0..3_usize,
            added in r#"(0x|0X|[0aAg"\\ ,:.{}]|"salt":"7",|null){0,2}"#,
        ) {
            let mut text = usual();
            text.replace_range(at..(at + removed).min(text.len()), &added);
            if let Some(quick) = scanned(&text) {
                prop_assert_eq!(Ok(quick), json::decode(text.as_bytes()));
            }
        }
    }
}
