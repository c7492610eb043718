import Walletwire
import XCTest

final class TransportTests: SandboxTestCase {
    func testANetworkChangeReconnectsASubscription() async throws {
        let config = try HttpConfig()
        var updates = try RelayerV3Client(url: urls.relayerV3, config: config).watchOrders().makeAsyncIterator()
        expect(try await updates.next()?.resync, true)
        config.networkChanged()
        expect(try await updates.next()?.interruption?.message.contains("network changed"), true)
        expect(try await updates.next()?.resync, true)
    }

    func testARequiredProxyRefusesADirectConnection() async throws {
        let client = try RatesClient(url: urls.rates, config: HttpConfig(requireProxy: true))
        expect(await failure { try await client.pairs() }?.argument, "proxy")
    }
}
