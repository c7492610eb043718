//! The fast parser for v3 order records, which `listing::fetch` tries on every page.
//!
//! As with any [`Scanner`], whatever it cannot read goes to the general parser, so it may give up but must never
//! disagree. It remembers nothing from one order to the next, and takes an order's fields in any order.

use alloy_primitives::hex;

use super::{Order, OrderRecord};
use crate::Extra;
use crate::json::Scanner;
use crate::relayer::{Address, Bytes, U256};

const ORDER_FIELD_COUNT: u32 = 17;

pub(super) fn records(input: &mut Scanner<'_>, expected: usize) -> Option<Vec<OrderRecord>> {
    input.list_of_about(expected, record)
}

#[inline(always)]
fn record(input: &mut Scanner<'_>) -> Option<OrderRecord> {
    // Filled in place, since it is large enough for each move to show.
    let mut record = OrderRecord::new(Order::default());
    let mut has_order = false;
    input.fields(|name, input| {
        match name {
            b"order" => {
                fill(&mut record.order, input)?;
                has_order = true;
            }
            b"metaData" => record.meta_data = meta_data(input)?,
            _ => return None,
        }
        Some(())
    })?;
    has_order.then_some(record)
}

/// Reads metadata with any fields. Keeping it is the costliest part of a record, since each name and value is
/// allocated, so the names that 0x's own relayer writes are not copied.
fn meta_data(input: &mut Scanner<'_>) -> Option<Extra> {
    const USUAL_NAMES: [&str; 3] = ["orderHash", "remainingFillableTakerAssetAmount", "createdAt"];
    let start = *input;
    let mut fields = Extra::default();
    let has_only_usual_names = input.fields(|name, input| {
        let name = USUAL_NAMES.into_iter().find(|usual| usual.as_bytes() == name)?;
        fields.insert_named(name.into(), input.any()?);
        Some(())
    });
    if has_only_usual_names.is_some() {
        return Some(fields);
    }
    *input = start;
    input.any()
}

/// Reads an order that has all of its fields and no others.
fn fill(order: &mut Order, input: &mut Scanner<'_>) -> Option<()> {
    // One bit for each field that has been read.
    let mut seen = 0_u32;
    input.fields(|name, input| {
        let (bit, outcome) = match name {
            b"chainId" => (0, count(input, &mut order.chain_id)),
            b"exchangeAddress" => (1, address(input, &mut order.exchange_address)),
            b"makerAddress" => (2, address(input, &mut order.maker_address)),
            b"takerAddress" => (3, address(input, &mut order.taker_address)),
            b"feeRecipientAddress" => (4, address(input, &mut order.fee_recipient_address)),
            b"senderAddress" => (5, address(input, &mut order.sender_address)),
            b"makerAssetAmount" => (6, integer(input, &mut order.maker_asset_amount)),
            b"takerAssetAmount" => (7, integer(input, &mut order.taker_asset_amount)),
            b"makerFee" => (8, integer(input, &mut order.maker_fee)),
            b"takerFee" => (9, integer(input, &mut order.taker_fee)),
            b"expirationTimeSeconds" => (10, integer(input, &mut order.expiration_time_seconds)),
            b"salt" => (11, integer(input, &mut order.salt)),
            b"makerAssetData" => (12, bytes(input, &mut order.maker_asset_data)),
            b"takerAssetData" => (13, bytes(input, &mut order.taker_asset_data)),
            b"makerFeeAssetData" => (14, bytes(input, &mut order.maker_fee_asset_data)),
            b"takerFeeAssetData" => (15, bytes(input, &mut order.taker_fee_asset_data)),
            b"signature" => (16, bytes(input, &mut order.signature)),
            _ => return None,
        };
        seen |= 1 << bit;
        outcome
    })?;
    if seen.count_ones() == ORDER_FIELD_COUNT { Some(()) } else { None }
}

// The hex decoder takes the prefix too, but also takes text that lacks it.
const HEX_PREFIX: &[u8] = b"0x";

fn count(input: &mut Scanner<'_>, place: &mut u64) -> Option<()> {
    *place = input.whole_number()?;
    Some(())
}

fn address(input: &mut Scanner<'_>, place: &mut Address) -> Option<()> {
    let text = input.unchecked_string_of::<42>()?;
    if !text.starts_with(HEX_PREFIX) {
        return None;
    }
    hex::decode_to_slice(text, place.as_mut_slice()).ok()
}

fn bytes(input: &mut Scanner<'_>, place: &mut Bytes) -> Option<()> {
    let text = input.unchecked_string()?;
    if !text.starts_with(HEX_PREFIX) {
        return None;
    }
    // Most orders have no fee, and so no asset to pay it in.
    *place = if text == HEX_PREFIX { Bytes::new() } else { hex::decode(text).ok()?.into() };
    Some(())
}

/// Reads 16 digits at a time, since 256-bit multiplication is slow.
fn integer(input: &mut Scanner<'_>, place: &mut U256) -> Option<()> {
    const TEN_TO_THE_8: u64 = 10_u64.pow(8);
    const TEN_TO_THE_16: u128 = 10_u128.pow(16);
    let digits = input.unchecked_string()?;
    if digits.is_empty() {
        return None;
    }
    // From the left: up to seven single digits, at most one word of eight, and then pairs of words.
    let (single_digits, words) = digits.as_rchunks::<8>();
    let (odd_word, pairs) = words.as_rchunks::<2>();

    let mut start = 0;
    for digit in single_digits {
        if !digit.is_ascii_digit() {
            return None;
        }
        start = start * 10 + u64::from(digit - b'0');
    }
    if let [word] = *odd_word {
        start = start * TEN_TO_THE_8 + eight_digits(word)?;
    }

    // The lowest 64 bits come first.
    let mut limbs = [start, 0, 0, 0];
    for &[high, low] in pairs {
        let mut carry = u128::from(eight_digits(high)? * TEN_TO_THE_8 + eight_digits(low)?);
        for limb in &mut limbs {
            let product = u128::from(*limb) * TEN_TO_THE_16 + carry;
            *limb = product as u64;
            carry = product >> 64;
        }
        if carry != 0 {
            return None;
        }
    }
    *place = U256::from_limbs(limbs);
    Some(())
}

/// The value of eight digits, by joining neighbours within one word: into pairs, then fours, then the whole.
#[inline(always)]
fn eight_digits(digits: [u8; 8]) -> Option<u64> {
    let each = |byte| u64::from_le_bytes([byte; 8]);
    // A digit becomes 0 to 9. Any other byte then has its top bit set, or gains it when 118 is added.
    let ones = u64::from_le_bytes(digits) ^ each(b'0');
    if (ones | ones.wrapping_add(each(118))) & each(0x80) != 0 {
        return None;
    }
    let pairs = (ones * 10 + (ones >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::json;

    fn usual() -> String {
        let mut record = OrderRecord::new(Order { signature: Bytes::from([0xab; 66]), ..Order::default() });
        record.order.maker_asset_data = Bytes::from([0xcd; 36]);
        record.order.taker_asset_data = Bytes::from([0xcd; 36]);
        record.meta_data.set("remainingFillableTakerAssetAmount", &U256::MAX);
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

    #[test]
    fn no_other_byte_passes_for_a_digit_in_any_place() {
        for (place, byte) in (0..27).flat_map(|place| (0..=u8::MAX).map(move |byte| (place, byte))) {
            let mut digits = *b"987654321098765432109876543";
            digits[place] = byte;
            let expected =
                std::str::from_utf8(&digits).ok().and_then(|text| crate::values::decimal::parse_u256(text).ok());
            let text = [b"\"", &digits[..], b"\""].concat();
            let mut read = U256::ZERO;
            assert_eq!(Scanner::whole(&text, |input| integer(input, &mut read)).map(|()| read), expected, "{digits:?}");
        }
    }

    fn fields_of_an_order() -> Vec<String> {
        let text = json::encode(&Order { salt: U256::MAX, signature: Bytes::from([0xab; 66]), ..Order::default() });
        text.trim_matches(['{', '}']).split(',').map(str::to_owned).collect()
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(3), cases: 4_000, ..Config::default() })]

        #[test]
        fn integers_of_any_length_are_read_as_the_general_parser_reads_them(digits in "[0-9]{0,80}|1157920[0-9]{71}") {
            let text = usual().replace(r#""salt":"0""#, &format!(r#""salt":"{digits}""#));
            prop_assert_eq!(scanned(&text), json::decode(text.as_bytes()).ok());
        }

        #[test]
        fn fields_may_come_in_any_order_and_none_may_be_missing(
            mut fields in Just(fields_of_an_order()).prop_shuffle(),
            repeated in 1..17_usize,
        ) {
            let text = |fields: &[String]| format!(r#"{{"order":{{{}}}}}"#, fields.join(","));
            prop_assert_eq!(scanned(&text(&fields)), Some(json::decode(text(&fields).as_bytes()).unwrap()));
            fields[0] = fields[repeated].clone();
            prop_assert_eq!(scanned(&text(&fields)), None);
        }

        #[test]
        fn any_meta_data_is_read_as_the_general_parser_reads_it(
            fields in r#"("(orderHash|createdAt|left|order\\u0048ash)": ?(null|1\.50|"a(\\"|\\n|é)?"|\[1,\n2\]|\{\}) ?,?){0,3}"#,
        ) {
            let text = format!(r#"{{"order":{},"metaData":{{{fields}}}}}"#, json::encode(&Order::default()));
            let written = |record: Option<OrderRecord>| record.map(|record| json::encode(&record));
            prop_assert_eq!(written(scanned(&text)), written(json::decode(text.as_bytes()).ok()));
        }

        #[test]
        fn each_order_has_its_own_assets_however_many_a_page_has(
            assets in prop::collection::vec((0..12_u8, 0..12_u8, 35..38_usize), 0..12),
        ) {
            let asset = |last, length| Bytes::from([vec![0xf4; length - 1], vec![last]].concat());
            let order = |&(maker, taker, length)| Order {
                maker_asset_data: asset(maker, 36),
                taker_asset_data: asset(taker, length),
                ..Order::default()
            };
            let page: Vec<_> = assets.iter().map(order).map(OrderRecord::new).collect();
            prop_assert_eq!(Scanner::whole(json::encode(&page).as_bytes(), |input| records(input, usize::MAX)), Some(page));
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
