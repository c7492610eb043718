import Foundation
import Walletwire
import XCTest

/// Records are built here as the first release had them. Adding a field must not need an edit here.
final class RecordsTests: XCTestCase {
    func testAnOutcomeIsPaidExactlyWhenItIsExecuted() {
        // Its id is not a UUID, which Rust would refuse.
        var outcome = Outcome(
            key: "k", id: "id", state: .executed, proven: false, fulfillment: nil, evidence: nil, refusalReason: nil,
            closedAt: nil, server: "s", receiver: "r", currency: "USD", destinationAmount: 1, sourceAmount: 10,
            createdAt: start, expiresAt: start, lastError: nil)
        XCTAssertTrue(outcome.paid)
        for state in [PaymentState.failed, .pending, .unknown] {
            outcome.state = state
            XCTAssertFalse(outcome.paid)
        }
    }

    func testATimeJustBefore1970CrossesUnchanged() throws {
        let time = Date(timeIntervalSince1970: -0.5)
        let rate = FeedRate(pair: "XBTUSD", rate: 10, time: time, maxAge: 0, sources: ["a"], failures: [])
        XCTAssertEqual(try FeedRate.fromJson(json: rate.toJson()).time, time)
    }
}
