import Foundation
import Walletwire
import XCTest

final class RatesTests: SandboxTestCase {
    func testACacheShowsItsProgressAndItsHoles() async throws {
        let cache = try HistoryCache(path: "\(folder)/rates", source: .bip171(client: RatesClient(url: urls.rates)))
        let (hole, fourthDay) = (start + 2 * 86_400, start + 3 * 86_400)
        expect(try await cache.syncWithProgress(pair: "BTC/USD", start: start, end: start).all().last?.added, 1441)
        expect(try await cache.sync(pair: "btcusd", start: fourthDay, end: fourthDay), 1441)
        expect(try await cache.coverage(pair: "XBTUSD").map(\.start), [start, fourthDay])
        let found = try await cache.ratesAt(pair: "btc-usd", times: [fourthDay, hole, start + 59])
        expect(found.map { $0?.time }, [fourthDay, nil, start])
    }

    func testTransfersAreValuedWithAReasonForEachThatIsNot() async throws {
        let history = try PriceHistory(sources: [.bip171(client: RatesClient(url: urls.prices))], via: ["USD"])
        let rate = try await history.rateAt(pair: "ETH/CHF", time: start + 59)
        expect(rate.legs.map(\.pair), ["ETH/USD", "USD/CHF"])

        let transfers = ["ETH", "NOPE"].map { Transfer(asset: $0, amount: -3, time: start) }
        let rows = try await history.value(transfers: transfers, currency: "CHF", places: 12)
        expect(rows.map(\.value), [-3 * rate.legs[0].rate * rate.legs[1].rate, nil])
        expect(rows[1].reason?.kind, ErrorKind.noRate)
    }

    func testATokenIsPricedInItsBaseUnits() async throws {
        var ether = try await RateFeed.failover(sources: [.bip171(client: RatesClient(url: urls.rates))])
            .rate(pair: "btc-usd")
        (ether.pair, ether.rate, ether.asset) = ("ETH/USD", 2000, nil)
        let wei = try ether.toBaseUnits(amount: 2_000_000, decimals: 18, rounding: .exact)
        expect("\(wei)", "1000000000000000000000")
        expect(try ether.valueOf(units: wei, decimals: 18, places: 2, rounding: .exact), 2_000_000)
        expect(await failure { try ether.toSatoshis(amount: 1, rounding: .up) }?.argument, "pair")
        expect(try RatePair.parse(pair: "eth/btc").name, "ETHXBT")
        let coingecko = try RateSource.coingecko(url: urls.payments, assets: ["PEPE": "pepe"])
        expect(try await coingecko.reach(pair: "PEPE/USD").flatCost, true)
        expect(await failure { try await coingecko.reach(pair: "FOO/USD") }?.kind, ErrorKind.noRate)
    }
}
