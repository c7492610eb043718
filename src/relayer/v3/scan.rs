//! The fast parser for order records. As with any [`Scanner`], whatever it cannot read goes to the general parser.

use alloy_primitives::hex;

use super::{Order, OrderRecord};
use crate::Extra;
use crate::json::Scanner;
use crate::relayer::{Address, Bytes, U256};

pub(super) fn records(input: &mut Scanner<'_>, expected: usize) -> Option<Vec<OrderRecord>> {
    let mut tokens = Tokens::default();
    input.list_of_about(expected, |input| record(input, &mut tokens))
}

#[inline(always)]
fn record<'a>(input: &mut Scanner<'a>, tokens: &mut Tokens<'a>) -> Option<OrderRecord> {
    // Filled in place, since it is large enough for each move to show.
    let mut record = OrderRecord::new(Order::default());
    let mut has_order = false;
    input.fields(|name, input| match name {
        b"order" => fill(&mut record.order, input, tokens).map(|()| has_order = true),
        b"metaData" => usual_meta_data(input).or_else(|| input.any()).map(|fields| record.meta_data = fields),
        _ => None,
    })?;
    has_order.then_some(record)
}

/// The fields that 0x's own relayer writes, whose names need no copy. For any others, it consumes nothing.
fn usual_meta_data(input: &mut Scanner<'_>) -> Option<Extra> {
    const NAMES: [&str; 3] = ["orderHash", "remainingFillableTakerAssetAmount", "createdAt"];
    let mut ahead = *input;
    let mut fields = Extra::default();
    ahead.fields(|name, input| {
        let known = NAMES.into_iter().find(|known| known.as_bytes() == name)?;
        input.any().map(|value| fields.insert_named(known.into(), value))
    })?;
    *input = ahead;
    Some(fields)
}

/// Tries each name in turn, which is quicker than finding a name and looking it up. Fields that come in another order
/// take more rounds.
fn fill<'a>(order: &mut Order, input: &mut Scanner<'a>, tokens: &mut Tokens<'a>) -> Option<()> {
    const FIELD_COUNT: u32 = 17;
    input.skip("{")?;
    let mut fields = Fields { input: *input, seen: 0, has_more: true };
    let mut asset = |input: &mut Scanner<'a>, place: &mut Bytes| tokens.read(input, place);
    while fields.has_more {
        let seen_before = fields.seen;
        fields.read(0, "chainId", &mut order.chain_id, count)?;
        fields.read(1, "exchangeAddress", &mut order.exchange_address, address)?;
        fields.read(2, "makerAddress", &mut order.maker_address, address)?;
        fields.read(3, "takerAddress", &mut order.taker_address, address)?;
        fields.read(4, "feeRecipientAddress", &mut order.fee_recipient_address, address)?;
        fields.read(5, "senderAddress", &mut order.sender_address, address)?;
        fields.read(6, "makerAssetAmount", &mut order.maker_asset_amount, integer)?;
        fields.read(7, "takerAssetAmount", &mut order.taker_asset_amount, integer)?;
        fields.read(8, "makerFee", &mut order.maker_fee, integer)?;
        fields.read(9, "takerFee", &mut order.taker_fee, integer)?;
        fields.read(10, "expirationTimeSeconds", &mut order.expiration_time_seconds, integer)?;
        fields.read(11, "salt", &mut order.salt, integer)?;
        fields.read(12, "makerAssetData", &mut order.maker_asset_data, &mut asset)?;
        fields.read(13, "takerAssetData", &mut order.taker_asset_data, &mut asset)?;
        fields.read(14, "makerFeeAssetData", &mut order.maker_fee_asset_data, &mut asset)?;
        fields.read(15, "takerFeeAssetData", &mut order.taker_fee_asset_data, &mut asset)?;
        fields.read(16, "signature", &mut order.signature, bytes)?;
        if fields.seen == seen_before {
            return None;
        }
    }
    *input = fields.input;
    input.skip("}").filter(|()| fields.seen.count_ones() == FIELD_COUNT)
}

/// An object whose fields are being read.
struct Fields<'a> {
    input: Scanner<'a>,
    /// One bit for each field that has been read.
    seen: u32,
    has_more: bool,
}

impl<'a> Fields<'a> {
    /// Reads the next field into `place`, if it has that name. `None` if its value cannot be read.
    ///
    /// `value` writes there itself: moving a value that was just written in parts stalls the processor.
    #[inline(always)]
    fn read<T>(
        &mut self,
        bit: u32,
        name: &str,
        place: &mut T,
        value: impl FnOnce(&mut Scanner<'a>, &mut T) -> Option<()>,
    ) -> Option<()> {
        if self.has_more && self.input.key(name).is_some() {
            value(&mut self.input, place)?;
            self.seen = self.seen | 1 << bit;
            self.has_more = self.input.skip(",").is_some();
        }
        Some(())
    }
}

// The hex decoder takes the prefix too, but also takes text that lacks it.
const HEX_PREFIX: &[u8] = b"0x";

fn count(input: &mut Scanner<'_>, place: &mut u64) -> Option<()> {
    input.whole_number().map(|number| *place = number)
}

fn address(input: &mut Scanner<'_>, place: &mut Address) -> Option<()> {
    let text = input.unchecked_string_of::<42>().filter(|text| text.starts_with(HEX_PREFIX))?;
    hex::decode_to_slice(text, place.as_mut_slice()).ok()
}

fn bytes(input: &mut Scanner<'_>, place: &mut Bytes) -> Option<()> {
    decode_hex(input.unchecked_string()?, place)
}

fn decode_hex(text: &[u8], place: &mut Bytes) -> Option<()> {
    match Some(text).filter(|text| text.starts_with(HEX_PREFIX))? {
        HEX_PREFIX if place.is_empty() => {}
        text => *place = hex::decode(text).ok()?.into(),
    }
    Some(())
}

/// The first few ERC20 assets of a page, each with its text. A book has only two, and its orders share their bytes.
#[derive(Default)]
struct Tokens<'a>(Vec<(&'a [u8; ERC20_TEXT_BYTES], Bytes)>);

const ERC20_TEXT_BYTES: usize = 74;

impl<'a> Tokens<'a> {
    const MOST: usize = 8;

    fn read(&mut self, input: &mut Scanner<'a>, place: &mut Bytes) -> Option<()> {
        let mut ahead = *input;
        let token = ahead.unchecked_string_of();
        if let Some((_, known)) = self.0.iter().find(|(known, _)| Some(*known) == token) {
            *place = known.clone();
            *input = ahead;
        } else {
            let text = input.unchecked_string()?;
            decode_hex(text, place)?;
            self.0.extend(text.as_array().filter(|_| self.0.len() < Self::MOST).map(|token| (token, place.clone())));
        }
        Some(())
    }
}

/// Reads 16 digits at a time, since 256-bit multiplication is slow.
fn integer(input: &mut Scanner<'_>, place: &mut U256) -> Option<()> {
    const STEP: u128 = 10_u128.pow(16);
    let (first, rest) = input.unchecked_string().filter(|digits| !digits.is_empty())?.as_rchunks::<8>();
    let (odd, rest) = rest.as_rchunks::<2>();
    let digit = |byte: u8| byte.is_ascii_digit().then(|| u64::from(byte - b'0'));
    let first = first.iter().try_fold(0, |sum, &byte| Some(sum * 10 + digit(byte)?))?;
    let mut limbs = [odd.iter().try_fold(first, |sum, &word| Some(sum * 100_000_000 + eight_digits(word)?))?, 0, 0, 0];
    for &[high, low] in rest {
        let mut carry = u128::from(eight_digits(high)? * 100_000_000 + eight_digits(low)?);
        for limb in &mut limbs {
            let product = u128::from(*limb) * STEP + carry;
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
        Scanner::whole(text.as_bytes(), |input| record(input, &mut Tokens::default()))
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
