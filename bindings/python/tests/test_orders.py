"""Orders as people give them to us: by hand, signed by a contract, or listed by several relayers."""

import json
from datetime import datetime, timezone

import pytest

import walletwire as ww
from walletwire import blocking


@pytest.fixture
def relayer(sandbox):
    return blocking.RelayerV3Client(sandbox.urls().relayer_v3)


@pytest.fixture
def listed(relayer):
    return relayer.orders_page(per_page=1).records[0].order


def test_s5_a_missing_comma_is_placed_by_line_and_column(listed):
    lines = json.dumps(json.loads(listed.to_json()), indent=2).splitlines()
    lines[3] = lines[3].removesuffix(",")
    with pytest.raises(ww.WalletwireError, match="line 5, column 3"):
        ww.OrderV3.from_json("\n".join(lines))


@pytest.mark.parametrize("amounts", [["900", "0", None], [None, "900", "0"], ["0", None, "900"]])
def test_s9_a_merged_order_has_the_least_remaining_amount(listed, serve, amounts):
    def relayer_saying(amount):
        record = {"order": json.loads(listed.to_json()), "metaData": {}}
        if amount:
            record["metaData"]["remainingFillableTakerAssetAmount"] = amount
        side = {"total": 0, "page": 1, "perPage": 1000, "records": []}
        book = {"bids": side, "asks": side | {"total": 1, "records": [record]}}
        return blocking.RelayerV3Client(serve(json.dumps(book)))

    relayers = [relayer_saying(amount) for amount in amounts]
    book = blocking.merge_books(relayers, listed.maker_asset_data, listed.taker_asset_data)
    assert [(len(ask.relayers), ask.record.remaining_taker_amount()) for ask in book.asks] == [(3, 0)]


@pytest.mark.parametrize(
    ("kind", "length", "type_byte"),
    [("EIP1271_WALLET", 1_300, 7), ("WALLET", 65, 4), ("VALIDATOR", 20, 5), ("PRE_SIGNED", 0, 6)],
)
def test_a_contracts_signature_reaches_the_relayer_with_its_type(relayer, listed, kind, length, type_byte):
    builder = ww.OrderBuilderV3(
        listed.chain_id,
        listed.exchange_address,
        "0x" + "5a" * 20,
        sell_asset_data=listed.maker_asset_data,
        sell_amount=1,
        buy_asset_data=listed.taker_asset_data,
        buy_amount=2,
        expires_at=datetime(2100, 1, 1, tzinfo=timezone.utc),
    )
    unsigned = relayer.prepare_order(builder)
    order = unsigned.with_contract_signature(b"\xab" * length, ww.ContractSignatureType[kind])
    assert (order.signature, order.verify()) == (f"0x{'ab' * length}0{type_byte}", ww.SignatureCheck.NEEDS_CHAIN)
    assert relayer.order(relayer.submit(order)).order == order
    with pytest.raises(ww.WalletwireError, match="validator's 20-byte address"):
        unsigned.with_contract_signature(b"\xab" * 19, ww.ContractSignatureType.VALIDATOR)
