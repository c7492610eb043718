import Foundation
import Walletwire
import XCTest

/// Runs the view model in docs/swift.md.
final class WalletScreenTests: SandboxTestCase {
    func testItPaysOnceThoughTheAppIsKilledAtTheConsentPageAndAgainInMidPayment() async throws {
        try await Phone(sandbox: sandbox, folder: folder).payThroughTwoRestarts()
    }

    func testANetworkChangeGetsAStuckBalanceGoing() async throws {
        try await Phone(sandbox: sandbox, folder: folder).changeNetwork()
    }
}

private actor PretendKeychain: GrantStore {
    private var texts: [String: String] = [:]

    func get(name: String) -> String? { texts[name] }

    func swap(name: String, expected: String?, text: String) -> Bool {
        guard texts[name] == expected else { return false }
        texts[name] = text
        return true
    }
}

@MainActor private struct Phone {
    let sandbox: Sandbox, folder: String
    let keychain = PretendKeychain()
    var order: Order { Order(key: "order-17", receiver: sandbox.wallet().address(name: "bob"), dollars: decimal("2.50")) }

    func launchApp() throws -> WalletViewModel {
        let bank = sandbox.wallet()
        let parts = try Services(
            gatewayUrl: sandbox.urls().rates, walletAddress: bank.address(name: "alice"), keyPem: bank.keyPem(),
            keyId: "sandbox", grants: keychain, folder: folder)
        let app = WalletViewModel(
            config: parts.config, feed: parts.feed, client: parts.client, payer: parts.payer, satoshis: { 100_000_000 },
            storedOrder: { _ in order })
        app.onForeground()
        return app
    }

    func until(line: UInt = #line, _ isSo: () -> Bool) async throws {
        for _ in 0..<4_000 where !isSo() { try await Task.sleep(nanoseconds: 5_000_000) }
        XCTAssert(isSo(), line: line)
    }

    func payThroughTwoRestarts() async throws {
        let (first, bank) = (try launchApp(), sandbox.wallet())
        try await until { first.balance ?? 0 > 1_000 }
        await first.review(order)
        expect(first.toConfirm?.sourceAmount(), decimal("2.60"))
        await first.confirm()
        let callback = try bank.approve(consentUrl: first.pageToOpen!)!
        first.onBackground()

        try bank.setOperator(behaviour: "wait")
        let second = try launchApp()
        let paying = Task { await second.onConsentCallback(url: callback) }
        try await until { bank.payments() == 1 }
        paying.cancel()
        second.onBackground()

        try bank.setOperator(behaviour: "fund=0")
        bank.advanceClock(by: 660)
        let third = try launchApp()
        try await until { third.payments.map(\.paid) == [true] }
        await third.onConsentCallback(url: callback)
        expect(bank.payments(), 1)
        expect(third.error?.message, nil)
        third.onBackground()
    }

    func changeNetwork() async throws {
        try sandbox.inject(fault: "delay=600000", matching: "GET /rates")
        let app = try launchApp()
        try await until { sandbox.openRequests() == 1 }
        app.onNetworkChanged()
        try await until { app.balance != nil }
        expect(app.error?.message, nil)
        app.onBackground()
    }
}
