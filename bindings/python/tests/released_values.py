"""One value of every record and enum of the first release, built only with what that release had.

`stored/v1/values.pickle` holds them as that release pickled them: with it installed, run this file.
Never edit the values or remake the file. A later release gets a folder and a list of its own.
"""

import pickle
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path

import walletwire as ww

STORED = Path(__file__).with_name("stored") / "v1" / "values.pickle"
TIME = datetime(2024, 1, 2, 3, 4, 5, 678901, timezone.utc)
MINUTE = timedelta(minutes=1)
AMOUNT = Decimal("10.40")
MOST = 2**256 - 1
A, B, C = ("0x" + digit * 40 for digit in "123")
HASH = "0x" + "4" * 64
EXTRA = {"novel": "1.10"}


def error():
    field_errors = [ww.FieldError(field="perPage", code=1004, reason="too many")]
    refusal = ww.Refusal(status=400, code="100", reason="invalid", field_errors=field_errors, excerpt="{}")
    return ww.WalletwireError(kind="refused", message="it was refused", host="example", retry_at=TIME, refusal=refusal)


def rates():
    symbol = ww.Symbol(prefix="$", suffix="", negative_prefix="-$", negative_suffix="")
    grouping = ww.Grouping(groups=[ww.DigitGroup(size=3, separator=",")], repeat=True)
    digits = ww.FractionDigits(min_whole=0, min_fractional=2, max=2)
    pair = dict(pair="XBTUSD", quote="USD", base="XBT")
    return [
        ww.CurrencyPair(**pair, locale="en_US", description=None, signature=None, extra=EXTRA),
        ww.PairInfo(**pair, symbol=symbol, grouping=grouping, fraction_digits=digits, min_poll=MINUTE, long_poll=True),
        ww.RateRecord(pair="XBTUSD", time=TIME, rates={"typical": AMOUNT}, nonce="n", extra=EXTRA),
        ww.FeedRate(pair="XBTUSD", rate=AMOUNT, time=TIME, max_age=MINUTE, sources=["kraken"], failures=[error()]),
        ww.Spot(rate=AMOUNT, time=TIME, min_poll=MINUTE),
        ww.TimeRange(start=TIME, end=TIME + MINUTE),
    ]


def page(page_type, record):
    links = ww.Links(first=None, prev=None, next="/2", last=None)
    rate_limit = ww.RateLimit(limit=60, remaining=59, resets_at=TIME)
    return page_type(records=[record], page=1, per_page=1, total=2, links=links, rate_limit=rate_limit, extra=EXTRA)


def relayer_v0():
    parties = dict(exchange_contract_address=A, maker=B, taker=C, maker_token_address=A, taker_token_address=B)
    terms = dict(maker_token_amount=MOST, taker_token_amount=1, expiration_unix_timestamp_sec=4_000_000_000, salt=7)
    fees = dict(fee_recipient=C, maker_fee=2, taker_fee=3)
    order = ww.OrderV0(**parties, **terms, **fees, ec_signature=ww.EcSignature(v=27, r=HASH, s=HASH))
    token = ww.TokenInfo(address=A, min_amount=0, max_amount=MOST, precision=5, extra={})
    entry, orders = ww.BookEntryV0(side=ww.Side.BID, order=order), page(ww.OrderPageV0, order)
    return [
        ww.UnsignedOrderV0(order=order),
        ww.FeesRequest(**parties, **terms),
        ww.Fees(**fees),
        page(ww.TokenPairPage, ww.TokenPair(token_a=token, token_b=token, extra={})),
        ww.BookPageV0(bids=orders, asks=orders, extra={}),
        ww.BookUpdate(entries=[entry], snapshot=True, resync=True, interruption=error()),
    ]


def relayer_v3():
    parties = dict(chain_id=1, exchange_address=A, maker_address=B, taker_address=C, expiration_time_seconds=9)
    terms = dict(maker_asset_amount=MOST, taker_asset_amount=1, maker_asset_data="0x01", taker_asset_data="0x02")
    config = dict(sender_address=A, fee_recipient_address=B, maker_fee=2, taker_fee=3)
    config |= dict(maker_fee_asset_data="0x", taker_fee_asset_data="0x03")
    order = ww.OrderV3(**parties, **terms, **config, salt=7, signature="0x04")
    record = ww.OrderRecord(order=order, meta_data={"remainingFillableTakerAssetAmount": '"1"'}, extra={})
    asset = ww.AssetInfo(asset_data="0x01", min_amount=0, max_amount=MOST, precision=None, extra={})
    merged = ww.MergedOrder(hash=HASH, record=record, signature_check=ww.SignatureCheck.NEEDS_CHAIN, relayers=["a"])
    records, failure = page(ww.OrderRecordPage, record), ww.RelayerFailure(relayer="b", error=error())
    return [
        ww.UnsignedOrderV3(order=order),
        ww.OrderConfigRequest(**parties, **terms),
        ww.OrderConfig(**config),
        ww.AssetData(kind="erc721", token_address=A, token_id=MOST),
        page(ww.AssetPairPage, ww.AssetPair(asset_a=asset, asset_b=asset, extra={})),
        page(ww.AddressPage, A),
        ww.BookPageV3(bids=records, asks=records, extra={}),
        ww.BookEntryV3(side=ww.Side.ASK, record=record),
        ww.OrderUpdate(records=[record], resync=False, interruption=None),
        ww.MergedBook(bids=[merged], asks=[], forged=1, expired=2, unusable=3, failures=[failure]),
    ]


def payments():
    amounts = dict(destination_amount=AMOUNT, source_amount=Decimal("9.36"))
    terms = dict(address="a.b", expires_at=TIME, data=None, additional_headers=None, condition="cc:0", raw="{}")
    names = dict(account="a.b", currency_code="USD", currency_symbol="$", name="Bob", image_url=None)
    invoice = ww.Invoice(amount=AMOUNT, status="unpaid", info_url=None)
    outcome = dict(key="k", id="id", proven=False, fulfillment=None, evidence=None, refusal_reason=None, closed_at=None)
    outcome |= dict(server="s", receiver="r", currency="USD", created_at=TIME, expires_at=TIME, last_error=error())
    return [
        ww.Receiver(kind="invoice", **names, invoice=invoice, extra={}),
        ww.Quote(destination_address="a.b", **amounts, extra={}),
        ww.Payment(status="executed", fulfillment="cf:0:", setup=ww.Setup(**terms, **amounts, extra={}), extra={}),
        *(ww.Outcome(state=state, **outcome, **amounts) for state in ww.PaymentState),
    ]


def routing():
    graphsync = ww.Graphsync(piece_cid="baga", verified_deal=True, fast_retrieval=False)
    return [
        ww.PeerRecord(schema="peer", id="12D3", addrs=["/dns/a"], protocols=["p"], graphsync=graphsync, extra=EXTRA),
        ww.IpnsRecord(name="12D3", value="/ipfs/b", sequence=2**64 - 1, ttl=MINUTE, expires_at=TIME, bytes=b"\0\xff"),
        ww.Publication(accepted=1, failures=[error()]),
    ]


def sandbox():
    tokens = dict(chain_id=1337, exchange=A, base_token=B, quote_token=C)
    return [
        ww.SandboxUrls(rates="a", relayer_v0="b", relayer_v3="c", payments="d", routing="e"),
        ww.DemoData(**tokens, payee="a", rejecting_payee="b", invoice="c", cid="d", peer_id="e"),
    ]


def values():
    cases = [*ww.PaymentState, *ww.ProofCheck, *ww.Rounding, *ww.Side, *ww.SignatureCheck]
    named = {f"{type(case).__name__}.{case.name}": case for case in cases}
    return [error(), *rates(), *relayer_v0(), *relayer_v3(), *payments(), *routing(), *sandbox(), named]


if __name__ == "__main__":
    with STORED.open("xb") as file:
        pickle.dump(values(), file)
