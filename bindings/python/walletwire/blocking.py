"""Every client of `walletwire` with the same methods, without `await`, and with plain iterators.

They need no event loop and also work inside a running one, as in a notebook. Ctrl-C interrupts a call.
Records, enums and errors are those of `walletwire` itself.
"""

from walletwire._native.walletwire import (
    BlockingHistoryCache as HistoryCache,
    BlockingMultiRoutingClient as MultiRoutingClient,
    BlockingPayer as Payer,
    BlockingPaymentsClient as PaymentsClient,
    BlockingRateFeed as RateFeed,
    BlockingRatesClient as RatesClient,
    BlockingRateSource as RateSource,
    BlockingRelayerV0Client as RelayerV0Client,
    BlockingRelayerV3Client as RelayerV3Client,
    BlockingRoutingClient as RoutingClient,
    BlockingSandbox as Sandbox,
    blocking_merge_books as merge_books,
    blocking_read_rate_records as read_rate_records,
)
from walletwire._streams import BlockingHistoryStream as HistoryStream, BlockingStream as Stream

__all__ = [
    "HistoryCache",
    "HistoryStream",
    "MultiRoutingClient",
    "Payer",
    "PaymentsClient",
    "RateFeed",
    "RateSource",
    "RatesClient",
    "RelayerV0Client",
    "RelayerV3Client",
    "RoutingClient",
    "Sandbox",
    "Stream",
    "merge_books",
    "read_rate_records",
]
