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

    func testAWalletScreenShowsReplacesAndEndsOneUsersBudgets() async throws {
        let bank = sandbox.wallet()
        bank.setConsentWait(wait: 0)
        let keychain = Keychain()
        func client(of user: String) throws -> OpenPaymentsClient {
            try OpenPaymentsClient(
                walletAddress: bank.address(name: "shop"), key: bank.key(), grants: keychain,
                userWallet: bank.address(name: "ann"), user: user)
        }
        func allow(_ consent: Consent?) async throws {
            _ = try bank.approve(consentUrl: consent!.url())
            try await consent!.wait()
        }

        let ann = try client(of: "ann")
        let payer = try OpenPaymentsPayer(client: ann, store: folder + "/payments.db")
        try await allow(ann.requestBudget(amount: 50, currency: "USD", interval: "R/2026-01-01T00:00:00Z/P1M"))
        let link = try await ann.readPaymentLink(link: "https://shop.example/pay?merchantWA=" + bank.address(name: "bob"))
        expect(try await payer.minimumSourceAmount(receiver: link.receiver), decimal("0.11"))
        let tip = try await payer.pay(key: "tip", receiver: link.receiver, currency: link.currency, sourceAmount: 2)
        expect(tip.receivedAmount, decimal("1.90"))
        expect(tip.user, "ann")
        let budget = try await ann.budgets()[0]
        expect(budget.room, 48)
        expect(budget.resetsAt! > tip.createdAt, true)

        let ben = try OpenPaymentsPayer(client: client(of: "ben"), store: folder + "/payments.db")
        expect(try await ben.list().count, 0)
        expect(try await ben.listForAllUsers().map(\.key), ["tip"])

        try await allow(ann.requestBudget(amount: 5, currency: "USD", replaces: budget.id))
        let dinner = try await payer.prepare(
            key: "dinner", receiver: link.receiver, amount: 20, currency: "USD", maxSourceAmount: 21)
        try await allow(payer.requestConsent(prepared: dinner))
        expect(try await payer.approved().map { $0.key() }, ["dinner"])
        try await ann.revokeBudget(id: ann.budgets()[0].id)
        expect(try await ann.keepBudgetsAlive(), 0)
        expect(try await ann.signOut().walletWasTold, true)
        expect(try await payer.approved().count, 0)
    }
}
