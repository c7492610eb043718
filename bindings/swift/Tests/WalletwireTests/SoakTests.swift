import Foundation
import Walletwire
import XCTest

private let callsInARound = 20
private let warmUpRounds = 100

private struct FixedToken: TokenProvider {
    func token() -> String { "a token" }
}

/// What the process holds, as Linux counts it.
private struct Held {
    let threads: Int
    let descriptors: Int
    let residentKib: Int

    static func onceSettled() async throws -> Held {
        try await Task.sleep(nanoseconds: 2_000_000_000)
        let pages = try FileHandle(forReadingFrom: URL(fileURLWithPath: "/proc/self/statm")).readToEnd()!
        let residentPages = Int(String(decoding: pages, as: UTF8.self).split(separator: " ")[1])!
        return Held(
            threads: try FileManager.default.contentsOfDirectory(atPath: "/proc/self/task").count,
            descriptors: try FileManager.default.contentsOfDirectory(atPath: "/proc/self/fd").count,
            residentKib: residentPages * Int(getpagesize()) / 1_024)
    }
}

final class SoakTests: SandboxTestCase {
    private func oneRound() async throws {
        let client = try RatesClient(url: urls.rates, auth: Auth.fromProvider(provider: FixedToken()))
        try await withThrowingTaskGroup(of: Void.self) { calls in
            for _ in 0..<callsInARound - 2 {
                calls.addTask { _ = try await client.current(pairs: usd) }
            }
            try await calls.waitForAll()
        }
        for try await _ in try client.history(pairs: usd, start: start) { break }
        _ = try await RateFeed.failover(sources: [RateSource.bip171(client: client)]).rate(pair: "BTC/USD")
    }

    func testASoakEndsWithTheThreadsDescriptorsAndMemoryThatItBeganWith() async throws {
        try XCTSkipUnless(FileManager.default.fileExists(atPath: "/proc/self/statm"), "only Linux gives these counts")
        let calls = ProcessInfo.processInfo.environment["WALLETWIRE_SOAK_CALLS"].flatMap { Int($0) } ?? 3_000
        for _ in 0..<warmUpRounds { try await oneRound() }
        let before = try await Held.onceSettled()
        for _ in 0..<calls / callsInARound { try await oneRound() }
        let after = try await Held.onceSettled()
        print("before: \(before), after \(calls) calls: \(after)")
        // Swift's own pool starts and ends a thread or two as it likes.
        XCTAssertLessThanOrEqual(after.threads, before.threads + 2)
        XCTAssertLessThanOrEqual(after.descriptors, before.descriptors)
        XCTAssertLessThanOrEqual(after.residentKib, before.residentKib + 8_192)
    }
}
