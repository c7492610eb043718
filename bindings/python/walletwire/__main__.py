"""A tour of every API against the built-in sandbox."""

import asyncio
from datetime import timedelta
from decimal import Decimal

import walletwire as ww


async def show_rates(url: str) -> None:
    rates = ww.RatesClient(url)
    info = (await rates.info(["XBTUSD"]))[0]
    now = (await rates.current(["XBTUSD"]))[0]
    print(f"Rates\n  1 XBT is {info.format(now.rates['typical'])}")
    async for record in rates.history(["XBTUSD"], start=now.time - timedelta(minutes=3)):
        print(f"  {record.time:%H:%M}  {info.format(record.rates['typical'])}")


async def show_book(url: str, demo: ww.DemoData) -> None:
    relayer = ww.RelayerV3Client(url, per_page=25, verify=True)
    base, quote = ww.erc20_asset_data(demo.base_token), ww.erc20_asset_data(demo.quote_token)
    entries = [entry async for entry in relayer.order_book(base, quote)]
    print("Order book")
    for side in ww.Side:
        orders = [entry.record.order for entry in entries if entry.side is side]
        best = f"{orders[0].maker_asset_amount} for {orders[0].taker_asset_amount}"
        print(f"  {len(orders)} signed {side.name.lower()}s; the best gives {best}")


async def pay_invoice(url: str, demo: ww.DemoData) -> None:
    payer = ww.Payer(ww.PaymentsClient(url), store=":memory:")
    outcome = await payer.pay("order-17", demo.invoice, "alice", currency="USD", max_source_amount=Decimal("10"))
    print(f"Payment\n  {outcome.destination_amount} USD: {outcome.state.name}, proven: {outcome.proven}")


async def pay_wallet_address(wallet: ww.SandboxWallet) -> None:
    client = ww.OpenPaymentsClient(wallet.address("alice"), wallet.key(), grants=":memory:")
    payer = ww.OpenPaymentsPayer(client, store=":memory:")
    prepared = await payer.prepare("order-18", wallet.address("bob"), "2", currency="USD", max_source_amount="10")
    if consent := await payer.request_consent(prepared):
        wallet.approve(consent.url())  # a real user does this in their browser
        await consent.wait()
    outcome = await payer.confirm(prepared)
    print(f"Open Payments\n  {outcome.state.name}: {outcome.received_amount} USD arrived, for {outcome.source_amount}")


async def find_providers(url: str, demo: ww.DemoData) -> None:
    print(f"Providers of {demo.cid}")
    async for provider in ww.RoutingClient(url).providers(demo.cid):
        print(f"  {provider.id}  {', '.join(provider.protocols)}")


async def main() -> None:
    sandbox = await ww.Sandbox.start()
    urls, demo = sandbox.urls(), sandbox.demo()
    await show_rates(urls.rates)
    await show_book(urls.relayer_v3, demo)
    await pay_invoice(urls.payments, demo)
    await pay_wallet_address(sandbox.wallet())
    await find_providers(urls.routing, demo)


if __name__ == "__main__":
    asyncio.run(main())
