import Foundation
import Walletwire
import XCTest

private actor Keychain: GrantStore {
    private var texts: [String: String] = [:]

    func get(name: String) -> String? { texts[name] }

    func swap(name: String, expected: String?, text: String) -> Bool {
        guard texts[name] == expected else { return false }
        texts[name] = text
        return true
    }
}

private struct DeviceKey: Signer {
    let wallet: DemoWallet
    func sign(message: Data) throws -> Data { try wallet.signEd25519(message: message) }
}

final class OpenPaymentsTests: SandboxTestCase {
    func testItPaysOnceWithConsentAndALostReplyWithTheAppsOwnKeyAndStore() async throws {
        let bank = sandbox.wallet()
        try bank.addKey(name: "alice", keyId: "device", publicKey: wallet.ed25519PublicKey())
        let key = try SigningKey.fromSigner(signer: DeviceKey(wallet: wallet), keyId: "device")
        let client = try OpenPaymentsClient(walletAddress: bank.address(name: "alice"), key: key, grants: Keychain())
        let payer = try OpenPaymentsPayer(client: client, store: folder + "/payments.db")
        let prepared = try await payer.prepare(
            key: "order-17", receiver: bank.address(name: "bob"), amount: 10, currency: "USD", maxSourceAmount: 11)
        expect(await failure { try await payer.confirm(prepared: prepared) }?.kind, ErrorKind.consentRequired)

        let consent = try await payer.requestConsent(prepared: prepared, redirectUri: "app:/consent")!
        expect(try await client.finishConsent(callbackUrl: bank.approve(consentUrl: consent.url())!), "order-17")
        try sandbox.inject(fault: "drop", matching: "POST /wallet/outgoing-payments")
        expect(try await payer.confirm(prepared: prepared, wait: 0).state, .unknown)
        bank.advanceClock(by: 660)
        let paid = try await payer.reconcile()[0]
        expect([paid.paid, paid.amountIsCertain], [true, true])
        expect(paid.receivedAmount, 10)
        expect(bank.payments(), 1)
    }

    func testAnInvoiceIsPaidUnderABudgetAndWatchedToItsEnd() async throws {
        let bank = sandbox.wallet()
        let key = try SigningKey.fromPem(text: bank.keyPem(), keyId: "sandbox")
        let alice = try OpenPaymentsClient(walletAddress: bank.address(name: "alice"), key: key, grants: folder + "/grants")
        let bob = try OpenPaymentsClient(walletAddress: bank.address(name: "bob"), key: key, grants: ":memory:")
        let consent = try await alice.requestBudget(amount: 10, currency: "USD")!
        _ = try bank.approve(consentUrl: consent.url())
        try await consent.wait()
        let invoice = try await bob.createInvoice(amount: decimal("2.50"), currency: "USD")
        let payer = try OpenPaymentsPayer(client: alice, store: ":memory:")
        expect(try await payer.pay(key: "k", receiver: invoice.id, currency: "USD", maxSourceAmount: 3).state, .executed)
        expect(try await bob.watchInvoice(url: invoice.id).all().map(\.stage), [InvoiceStage.paid])
        expect(try invoice.incomingAmount?.toDecimal(), decimal("2.50"))
    }
}
