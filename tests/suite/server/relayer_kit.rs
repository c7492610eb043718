//! The relayer kit against the in-memory helpers, which share none of its arithmetic.

use serde_json::{Value, json};
use walletwire::relayer::v3::{AssetData, erc20_asset_data};
use walletwire::relayer::{Address, Bytes, PageRequest, Selector, U256, v0, v3};
use walletwire::server::relayer::{self as kit, Column, Condition};

use crate::relayer::{address, base, quote};
use crate::support::random::Random;

fn everything() -> PageRequest {
    PageRequest::new(1, u64::MAX)
}

fn pick<T: Clone>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len() as u64) as usize].clone()
}

/// Few enough to tie often, and with neighbours at both ends of the range.
fn amount(random: &mut Random) -> U256 {
    let step = U256::from(random.below(4));
    pick(random, &[step, step * U256::from(2), U256::MAX - step, (U256::MAX >> 1) - step])
}

fn someone(random: &mut Random) -> Address {
    address(random.below(3) as u8)
}

fn asset(random: &mut Random) -> Bytes {
    let [a, b] = [someone(random), someone(random)].map(erc20_asset_data);
    let bundle = |nested_asset_data: Vec<Bytes>| {
        AssetData::MultiAsset { amounts: vec![U256::ONE; nested_asset_data.len()], nested_asset_data }.encode()
    };
    let nested = bundle(vec![bundle(vec![b.clone()])]);
    pick(random, &[a.clone(), a.slice(..4), a.slice(..2), Bytes::new(), bundle(vec![a, b]), nested])
}

fn sometimes<T>(random: &mut Random, value: fn(&mut Random) -> T) -> Option<T> {
    (random.below(6) == 0).then(|| value(random))
}

fn meets(columns: &[Column], conditions: &[Condition]) -> bool {
    let values_of = |name| &columns.iter().find(|column| column.name == name).unwrap().values;
    conditions.iter().all(|condition| values_of(condition.column).contains(&condition.value))
}

#[test]
fn sort_keys_order_a_book_exactly_as_the_helpers_do_and_never_tie() {
    let random = &mut Random::for_payment(0, 3);
    let mut old = Vec::new();
    let mut new = Vec::new();
    for salt in 0..3_000 {
        let mut v0 = v0::Order::default();
        let mut v3 = v3::Order::default();
        let [gives, wants, fee, other_fee, expiry] = [(); 5].map(|()| amount(random));
        v0.maker_token_amount = gives;
        v0.taker_token_amount = wants;
        v0.maker_fee = other_fee;
        v0.taker_fee = fee;
        v0.expiration_unix_timestamp_sec = expiry;
        v0.salt = U256::from(salt);
        v0.maker_token_address = address(1);
        v3.maker_asset_amount = gives;
        v3.taker_asset_amount = wants;
        v3.taker_fee = fee;
        v3.expiration_time_seconds = expiry;
        v3.salt = v0.salt;
        v3.maker_asset_data = base();
        v3.taker_asset_data = quote();
        old.push(v0);
        new.push(v3::OrderRecord::new(v3));
    }
    let old = kit::v0::select_book(old, address(1), address(0), everything()).asks.records;
    let new = kit::v3::select_book(new, &base(), &quote(), everything()).asks.records;
    let old = Vec::from_iter(old.iter().map(kit::v0::sort_key));
    let new = Vec::from_iter(new.iter().map(|record| kit::v3::sort_key(&record.order)));
    for (keys, length) in [(old, 193), (new, 256)] {
        assert!(keys.len() == 3_000 && keys.iter().all(|key| key.len() == length));
        assert_eq!(keys.windows(2).position(|two| two[0] >= two[1]), None);
        assert!(keys.windows(2).any(|two| two[0][..length - 32] == two[1][..length - 32]), "the hash decided nothing");
    }
}

#[test]
fn an_order_passes_a_v0_filter_exactly_when_its_columns_meet_the_conditions() {
    let random = &mut Random::for_payment(0, 4);
    let mut passed = 0;
    for _ in 0..20_000 {
        let mut order = v0::Order::default();
        let mut filter = v0::OrderFilter::new();
        [order.exchange_contract_address, order.maker, order.taker] = [(); 3].map(|()| someone(random));
        [order.maker_token_address, order.taker_token_address, order.fee_recipient] = [(); 3].map(|()| someone(random));
        let mut maybe = || [(); 5].map(|()| sometimes(random, someone));
        [
            filter.exchange_contract_address,
            filter.token_address,
            filter.maker_token_address,
            filter.token_a,
            filter.token_b,
        ] = maybe();
        [filter.taker_token_address, filter.maker, filter.taker, filter.trader, filter.fee_recipient] = maybe();
        assert_eq!(
            meets(&kit::v0::columns(&order), &kit::v0::conditions(&filter)),
            filter.matches(&order),
            "{filter:?} {order:?}"
        );
        passed += usize::from(filter.matches(&order));
    }
    assert!((2_000..18_000).contains(&passed), "{passed}");
}

#[test]
fn an_order_passes_a_v3_filter_exactly_when_its_columns_meet_the_conditions() {
    let random = &mut Random::for_payment(0, 5);
    let mut passed = 0;
    let proxy = |random: &mut Random| pick(random, &[0xf472_61b0_u32, 0x94cf_cdd7].map(Selector::from));
    for _ in 0..5_000 {
        let mut order = v3::Order::default();
        let mut filter = v3::OrderFilter::new();
        [
            order.exchange_address,
            order.sender_address,
            order.maker_address,
            order.taker_address,
            order.fee_recipient_address,
        ] = [(); 5].map(|()| someone(random));
        [order.maker_asset_data, order.taker_asset_data, order.maker_fee_asset_data, order.taker_fee_asset_data] =
            [(); 4].map(|()| asset(random));
        let mut maybe = || [(); 4].map(|()| sometimes(random, someone));
        [filter.exchange_address, filter.sender_address, filter.maker_address, filter.taker_address] = maybe();
        [filter.trader_address, filter.fee_recipient_address, filter.maker_asset_address, filter.taker_asset_address] =
            maybe();
        [
            filter.maker_asset_data,
            filter.taker_asset_data,
            filter.trader_asset_data,
            filter.maker_fee_asset_data,
            filter.taker_fee_asset_data,
        ] = [(); 5].map(|()| sometimes(random, asset));
        [filter.maker_asset_proxy_id, filter.taker_asset_proxy_id] = [(); 2].map(|()| sometimes(random, proxy));
        assert_eq!(
            meets(&kit::v3::columns(&order), &kit::v3::conditions(&filter)),
            filter.matches(&order),
            "{filter:?} {order:?}"
        );
        passed += usize::from(filter.matches(&order));
    }
    assert!((300..4_500).contains(&passed), "{passed}");
}

/// `quote` with one field changed at a time, and that field's name.
fn altered<T: serde::Serialize + serde::de::DeserializeOwned>(quote: &T) -> Vec<(String, T)> {
    let fields = json!(quote).as_object().unwrap().clone();
    let alter = |(name, value): (&String, &Value)| {
        let mut altered = fields.clone();
        let text = value.as_str().unwrap();
        altered[name] = json!(if text.len() == 42 { address(9).to_string() } else { format!("{text}11") });
        (name.clone(), serde_json::from_value(altered.into()).unwrap())
    };
    fields.iter().map(alter).collect()
}

#[test]
fn an_order_must_have_every_field_as_it_was_quoted() {
    let expiry = crate::support::at(4_102_444_800);
    let one = U256::ONE;
    let builder = v0::OrderBuilder::new(address(1), address(2)).sell(address(3), one).buy(address(4), one + one);
    let builder = builder.expires_at(expiry).salt(one);
    let fees = v0::Fees::default();
    let order = builder.build(&fees).unwrap().order;
    assert_eq!(
        (kit::v0::check_fees(&order, &fees), Ok(kit::v0::fees_request(&order))),
        (Ok(()), builder.fees_request())
    );
    let mut refusals =
        Vec::from_iter(altered(&fees).into_iter().map(|(name, fees)| (name, kit::v0::check_fees(&order, &fees))));

    let builder = v3::OrderBuilder::new(1, address(1), address(2)).sell(base(), one).buy(quote(), one + one);
    let builder = builder.expires_at(expiry);
    let config = v3::OrderConfig::default();
    let order = builder.build(&config).unwrap().order;
    assert_eq!(
        (kit::v3::check_config(&order, &config), Ok(kit::v3::config_request(&order))),
        (Ok(()), builder.config_request())
    );
    refusals.extend(altered(&config).into_iter().map(|(name, config)| (name, kit::v3::check_config(&order, &config))));

    assert_eq!(refusals.len(), 9);
    for (name, refusal) in refusals {
        let refusal = refusal.unwrap_err();
        assert!(
            refusal.status() == 400
                && refusal.to_string().starts_with(&format!("Validation failed; `{name}`: Expected"))
        );
        assert_eq!(refusal.to_string().matches("Expected").count(), 1);
    }
}
