import Foundation
import Walletwire
import XCTest

final class PaymentsTests: SandboxTestCase {
    func pay(_ payer: Payer, _ key: String, wait: TimeInterval? = nil) async throws -> Outcome {
        try await payer.pay(
            key: key, receiver: demo.payee, sourceIdentifier: "alice", currency: "USD", maxSourceAmount: 10, amount: 1, wait: wait
        )
    }

    func testPaymentsOutliveATokenAndAnAddressAndAreListedInPages() async throws {
        let (old, journal) = (try PaymentsClient(url: urls.payments, auth: .bearer(token: "old")), "\(folder)/journal")
        try sandbox.inject(fault: "503", matching: "PUT", times: 2)
        expect(try await pay(Payer(client: old, store: journal, account: "alice"), "named", wait: 0).paid, false)
        expect(try await pay(Payer(client: old, store: journal), "unnamed", wait: 0).paid, false)

        let new = try PaymentsClient(url: urls.payments.replacingOccurrences(of: "127.0.0.1", with: "localhost"), auth: .bearer(token: "new"))
        let payer = try Payer(client: new, store: journal, account: "alice", previousUrls: [urls.payments])
        expect(try await pay(payer, "unnamed", wait: 0).lastError?.kind, ErrorKind.conflict)
        _ = try await payer.adoptPayment(key: "unnamed")
        expect(try await [pay(payer, "named").paid, pay(payer, "unnamed").paid], [true, true])
        expect(try await payer.list(limit: 1, newestFirst: true).map(\.key), ["unnamed"])
        expect(try await payer.list(after: "unnamed", newestFirst: true).map(\.key), ["named"])
        expect(sandbox.transfers(), 2)
    }
}
