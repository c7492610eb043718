import Foundation
import Walletwire
import XCTest

final class EndpointsTests: SandboxTestCase {
    func testRates() async throws {
        let rates = try RatesClient(url: urls.rates, config: HttpConfig(timeout: .infinity), auth: .bearer(token: "t"))
        expect(try await rates.pairs(quote: ["USD"]).map(\.pair), usd)
        let info = try await rates.info(pairs: usd)[0]
        expect(try info.format(amount: decimal("5.1")), "$5.10")
        expect(info.minPoll, 1)
        expect(try await Array(rates.current(pairs: usd, types: ["high"])[0].rates.keys), ["high"])
        expect(try await rates.longPoll(pairs: usd, wait: 0.05, below: 1), nil)
        expect(try await rates.alert(pair: "XBTUSD", above: 1).pair, "XBTUSD")
        var times: [Date] = []
        for try await record in rates.watch(pair: "XBTUSD", interval: 0).prefix(2) { times.append(record.time) }
        XCTAssertLessThan(times[0], times[1])
    }

    func testTheFeedAndTheCache() async throws {
        let source = try RateSource.bip171(client: RatesClient(url: urls.rates))
        var rate = try await RateFeed.failover(sources: [.kraken(url: urls.payments), source]).rate(pair: "XBTUSD")
        expect(rate.sources + rate.failures.map(\.kind), [source.name(), ErrorKind.refused])
        expect(try FeedRate.fromJson(json: rate.toJson()).isStale(), false)
        rate.time = start
        expect(await failure { try rate.toSatoshis(amount: 1, rounding: .up) }?.check, "rate_age")
        let cache = HistoryCache(path: "\(folder)/rates", source: source)
        expect(try await cache.sync(pair: "XBTUSD", start: start, end: start), 1441)
        expect(try await cache.rateAt(pair: "XBTUSD", time: start + 59)?.time, start)
    }

    func testRelayerV3WithTheLargestInteger() async throws {
        let relayer = try RelayerV3Client(url: urls.relayerV3)
        let base = try erc20AssetData(tokenAddress: demo.baseToken)
        let quote = try erc20AssetData(tokenAddress: demo.quoteToken)
        expect(try await relayer.assetPairs().all().map(\.assetA.maxAmount), [.max])
        expect(try await relayer.assetPairsPage(assetDataA: quote).total, 1)
        expect(try await relayer.feeRecipients().all().first, try await relayer.feeRecipientsPage().records[0])
        expect(try await relayer.orderBookPage(base: base, quote: quote).asks.total, 60)
        let builder = try OrderBuilderV3(
            chainId: 1337, exchangeAddress: demo.exchange, makerAddress: wallet.address(), sellAssetData: base, sellAmount: .max,
            buyAssetData: quote, buyAmount: 1, expiresAt: later)
        expect(try await relayer.orderConfig(request: builder.configRequest()).takerFee, 1_000_000_000_000_000)

        let unsigned = try await relayer.prepareOrder(builder: builder)
        let order = try unsigned.withSignature(signature: wallet.signHash(hash: unsigned.hash()))
        expect(try await relayer.order(hash: order.hash()), nil)
        var updates = relayer.watchOrders(makerAddress: wallet.address()).makeAsyncIterator()
        expect(try await updates.next()?.resync, true)
        // The protocol does not acknowledge a subscription.
        try await Task.sleep(nanoseconds: 500_000_000)
        expect(try await relayer.order(hash: relayer.submit(order: order))?.order, order)
        expect(try await updates.next()?.records.map(\.order.makerAssetAmount), [.max])
        expect(try OrderV3.fromJson(json: order.toJson()).verify(), .valid)
        expect(try await mergeBooks(relayers: [relayer], base: base, quote: quote).asks[0].record.order, order)
        expect(try encodeAssetData(asset: decodeAssetData(assetData: base)), base)
    }

    func testRelayerV0() async throws {
        let (relayer, base, quote) = (try RelayerV0Client(url: urls.relayerV0), demo.baseToken, demo.quoteToken)
        expect(try await relayer.tokenPairs(tokenA: base).all().first, try await relayer.tokenPairsPage().records[0])
        expect(try await relayer.orderBook(base: base, quote: quote).all().count, 120)
        expect(try await relayer.orderBookPage(base: base, quote: quote, perPage: 3).bids.records.count, 3)
        let builder = try OrderBuilderV0(
            exchangeContractAddress: demo.exchange, maker: wallet.address(), sellToken: base, sellAmount: .max,
            buyToken: quote, buyAmount: 1, expiresAt: later)
        expect(try await relayer.fees(request: builder.feesRequest()).takerFee, 1_000_000_000_000_000)
        let unsigned = try await relayer.prepareOrder(builder: builder)
        let order = try unsigned.withSignature(signature: wallet.signMessage(hash: unsigned.hash()))
        expect(try await relayer.order(hash: relayer.submit(order: order)), order)
        expect(try await relayer.orders(maker: wallet.address()).all(), [order])
        expect(try await relayer.ordersPage(page: 2).records.last, order)
        expect(try await relayer.watchBook(base: base, quote: quote, limit: 1).first { $0.snapshot }?.entries[1].order, order)
    }

    func testPaymentsWithTheSmallestAmount() async throws {
        let (client, least, id) = (try PaymentsClient(url: urls.payments), decimal("0.00000001"), UUID().uuidString)
        let account = try await client.query(receiver: demo.payee).account
        expect(try await client.quote(destinationAddress: account, destinationAmount: least).sourceAmount, decimal("0.000000009"))
        let setup = try await client.setup(receiver: demo.payee, sourceIdentifier: "alice", destinationAmount: least)
        expect(setup.destinationAmount, least)
        expect(try await client.execute(id: id, setup: setup).status, "pending")
        let payment = try await client.watch(id: id).all().last!
        expect(try await client.status(id: id), payment)
        expect(try verifyFulfillment(condition: setup.condition, fulfillment: payment.fulfillment!), .match)
        expect(try xbtToSatoshis(xbt: satoshisToXbt(satoshis: 1), rounding: .exact), 1)
    }

    func testRouting() async throws {
        let routing = try RoutingClient(url: urls.routing)
        expect(try await routing.providers(cid: "ipfs://\(demo.cid)", protocols: ["0x0910"]).all().map(\.graphsync?.verifiedDeal), [true])
        expect(try await routing.peers(peerId: demo.peerId, addrs: ["tcp"]).all().map(\.addrs.count), [1])
        expect(try await routing.closestPeers(key: demo.peerId).all()[0].id, demo.peerId)

        let unsigned = try UnsignedIpnsRecord(value: "/ipfs/\(demo.cid)", sequence: .max, expiresAt: later)
        let signature = try wallet.signEd25519(message: unsigned.bytesToSign())
        let record = try unsigned.withSignature(keyType: "ed25519", publicKey: wallet.ed25519PublicKey(), signature: signature)
        expect(try await routing.getIpns(name: record.name), nil)
        try await routing.putIpns(record: record)
        expect(try await MultiRoutingClient(routers: [RoutingClient(url: urls.routing)]).getIpns(name: record.name), record)
        expect(try IpnsRecord.verify(name: record.name, bytes: record.bytes), record)
    }
}
