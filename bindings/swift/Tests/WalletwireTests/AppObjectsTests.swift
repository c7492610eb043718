import Foundation
import Walletwire
import XCTest

struct DiskFull: Error {}

/// A store as an app would write it, on an array in place of its database. One call can be made to fail after its work.
actor ArrayStore: PaymentStore {
    private var rows: [JournalRow] = []
    private var secret: Data?
    private var fault: (callsLeft: Int, action: @Sendable () async throws -> Void)?
    private let ignoresClaims: Bool

    init(ignoresClaims: Bool = false) { self.ignoresClaims = ignoresClaims }

    func fail(call: Int, by action: @escaping @Sendable () async throws -> Void) { fault = (call, action) }

    private func giving<T>(_ result: T) async throws -> T {
        fault?.callsLeft -= 1
        if let fault, fault.callsLeft == 0 { try await fault.action() }
        return result
    }

    // Swift's `==` takes two spellings of an accented letter as one.
    private func index(of key: String) -> Int? { rows.firstIndex { $0.key.utf8.elementsEqual(key.utf8) } }

    func identity(proposed: Data) async throws -> Data {
        secret = secret ?? proposed
        return try await giving(secret!)
    }

    func insert(row: JournalRow) async throws -> Bool {
        let isFree = index(of: row.key) == nil && (ignoresClaims || !rows.flatMap(\.claims).contains(where: row.claims.contains))
        if isFree { rows.append(row) }
        return try await giving(isFree)
    }

    func replace(row: JournalRow) async throws -> Bool {
        guard let at = index(of: row.key), rows[at].revision + 1 == row.revision else { return try await giving(false) }
        rows[at] = row
        return try await giving(true)
    }

    func get(key: String) async throws -> JournalRow? { try await giving(index(of: key).map { rows[$0] }) }
    func claimant(claim: String) async throws -> JournalRow? { try await giving(rows.first { $0.claims.contains(claim) }) }
    func list() async throws -> [JournalRow] { try await giving(rows) }
}

private struct Prices: CustomRateSource {
    let rate: @Sendable () async throws -> Decimal
    func spot(pair: String) async throws -> Spot { Spot(rate: try await rate(), time: Date()) }
}

private actor Tokens: TokenProvider {
    var asked = 0

    func token() -> String {
        asked += 1
        return "token-\(asked)"
    }
}

private struct Log: LogListener {
    let events: AsyncStream<LogEvent>.Continuation

    func onEvent(event: LogEvent) throws {
        events.yield(event)
        throw DiskFull()
    }
}

@Sendable private func hang() async throws { try await Task.sleep(nanoseconds: 600_000_000_000) }

final class AppObjectsTests: SandboxTestCase {
    func testASourceOfYourOwnFeedsAFeedAndWhateverItThrowsIsATypedError() async throws {
        let (cancellations, onCancel) = AsyncStream<Void>.makeStream()
        let faults: [(String, @Sendable () async throws -> Decimal)] = [
            (ErrorKind.app, { throw DiskFull() }),
            (ErrorKind.cancelled, { throw CancellationError() }),
            (ErrorKind.noRate, { throw WalletwireError(kind: ErrorKind.noRate, message: "not listed") }),
            (
                ErrorKind.timeout,
                {
                    defer { onCancel.finish() }
                    try await hang()
                    return 1
                }
            ),
        ]
        let bad = faults.map { RateSource.custom(name: $0.0, source: Prices(rate: $0.1), timeout: 1) }
        for source in bad { expect(await failure { try await source.spot(pair: "XBTUSD") }?.kind, source.name()) }
        for await _ in cancellations {}
        let good = RateSource.custom(name: "ours", source: Prices { decimal("60000.10") })
        expect(try await RateFeed.failover(sources: [bad[0], good]).rate(pair: "btc-usd").rate, decimal("60000.10"))
        expect(await failure { try await good.history(pair: "XBTUSD", start: start, end: later) }?.kind, ErrorKind.unsupported)
    }

    func testAProviderIsAskedAgainAfterA401() async throws {
        let tokens = Tokens()
        let rates = try RatesClient(url: urls.rates, auth: .fromProvider(provider: tokens))
        _ = try await rates.pairs()
        try sandbox.inject(fault: "401")
        expect(try await rates.pairs().count, 2)
        expect(await tokens.asked, 2)
    }

    func testTheCheckPassesAGoodStoreAndNamesWhatABadOneBreaks() async throws {
        try await checkPaymentStore(store: ArrayStore())
        let error = await failure { try await checkPaymentStore(store: ArrayStore(ignoresClaims: true)) }
        expect(error?.check, Check.store)
        expect(error?.message.contains("any of its claims"), true)
    }

    func testAStoreThatThrowsIsCancelledOrHangsAtAnyCallNeverCausesASecondPayment() async throws {
        let store = ArrayStore()
        let payer = try Payer(client: PaymentsClient(url: urls.payments), store: store, storeTimeout: 0.5)
        let faults: [@Sendable () async throws -> Void] = [{ throw DiskFull() }, { throw CancellationError() }, hang]
        var paid: UInt64 = 0
        func pay() async throws -> Outcome {
            try await payer.pay(
                key: "k\(paid)", receiver: demo.payee, sourceIdentifier: "alice", currency: "USD", maxSourceAmount: 10, amount: 1)
        }
        for fault in faults {
            for failing in 1...12 {
                await store.fail(call: failing, by: fault)
                let error = await failure(of: pay)
                expect(error?.kind ?? (failing == 1 ? "no error" : ErrorKind.storage), ErrorKind.storage)
                await store.fail(call: 0, by: fault)
                expect(try await pay().paid, true)
                paid += 1
                expect(sandbox.transfers(), paid)
            }
        }
    }

    func testAListenerGetsEventsEvenIfItThrows() async throws {
        let (events, sink) = AsyncStream<LogEvent>.makeStream()
        try setLogListener(listener: Log(events: sink))
        try sandbox.inject(fault: "503", times: 2)
        _ = try await RatesClient(url: urls.rates, config: HttpConfig(retryDelay: 0.001)).pairs()
        for await retry in events.filter({ $0.message.hasPrefix("retrying") }).prefix(2) {
            expect(retry.level, .info)
            expect(retry.target, "walletwire.http")
        }
        try setLogListener(listener: nil)
    }

    func testAListingHasATotalARecordAPreferredRateAndARefusalItsCodes() async throws {
        let relayer = try RelayerV3Client(url: urls.relayerV3, perPage: 10)
        let orders = relayer.orders()
        expect(orders.total, nil)
        for try await _ in orders { break }
        expect(orders.total, 120)
        expect(try RateRecord(pair: "a", time: start, rates: ["z": 3, "m": 2, "b": 1, "y": 4]).preferredRate, 1)
        let refusal = await failure { try await relayer.ordersPage(perPage: 5000) }?.refusal
        expect(refusal?.code, RelayerErrorCode.validationFailed)
        expect(refusal?.fieldErrors.first?.code, ValidationCode.valueOutOfRange)
    }
}
