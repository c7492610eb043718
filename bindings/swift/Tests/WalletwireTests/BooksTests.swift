import Foundation
import Walletwire
import XCTest

private struct Owner: PayoutReviewer {
    let bank: SandboxWallet
    func review(plan: PayoutPlan) throws -> Bool {
        if let url = plan.consentUrl { _ = try bank.approve(consentUrl: url) }
        return true
    }
}

private func payment(_ key: String, to receiver: String, _ amount: Decimal, refundOf: String? = nil) -> PayRequest {
    PayRequest(key: key, receiver: receiver, currency: "USD", amount: amount, maxSourceAmount: amount + 1, refundOf: refundOf)
}

final class BooksTests: SandboxTestCase {
    func client(_ name: String) throws -> OpenPaymentsClient {
        let bank = sandbox.wallet()
        return try OpenPaymentsClient(walletAddress: bank.address(name: name), key: bank.key(), grants: ":memory:")
    }

    func testAMonthOfGiftsWagesAndARefundAddsUpToTheWalletsTotals() async throws {
        let bank = sandbox.wallet()
        let shop = try client("shop")
        let payer = try OpenPaymentsPayer(client: shop, store: ":memory:")
        let invoice = try await shop.createInvoice(currency: "USD", key: "gift", metadata: ["donor": "1"])
        expect(try invoice.metadataText(), ["donor": "1"])
        let gifts = [payment("invoice", to: invoice.id, 25), payment("straight", to: bank.address(name: "shop"), 4)]
        let donor = try OpenPaymentsPayer(client: client("alice"), store: ":memory:")
        expect(try await donor.payMany(payments: gifts, review: Owner(bank: bank)).lines.map(\.outcome?.state), [.executed, .executed])

        let first = try await shop.watchInvoices().first { _ in true }!
        expect(first.isPartial, true)
        let consent = try await shop.requestIncomeAccess()!
        _ = try bank.approve(consentUrl: consent.url())
        try await consent.wait()
        expect(try await shop.watchInvoices(cursor: first.cursor).first { _ in true }?.newlyReceived, 4)

        let alice = bank.address(name: "alice")
        let lines = [payment("wage", to: bank.address(name: "ann"), 10), payment("refund", to: alice, 5, refundOf: invoice.id)]
        expect(try await payer.payMany(payments: lines, review: Owner(bank: bank)).chargedAmount, decimal("15.20"))
        let tooMuch = try await payer.prepareMany(payments: [payment("more", to: alice, 21, refundOf: invoice.id)])
        expect(tooMuch.plan().lines[0].error?.check, Check.refundable)

        let arrival = Arrival(id: first.id, receivedAmount: first.receivedAmount, seenAt: first.seenAt)
        let statement = try await payer.statement(start: start, end: later, arrivals: [arrival])
        expect(statement.isPartial, false)
        expect(statement.totalIn, bank.received(name: "shop"))
        expect(statement.totalOut, bank.charged(name: "shop"))
        expect(try statement.transfers().map(\.amount), statement.lines.map(\.amount))
    }
}
