// The Swift side of `scripts/bench`. Arguments: `walletwire` or `urlsession`, and the URL.

import Foundation
import Walletwire

#if canImport(FoundationNetworking)
    import FoundationNetworking
#endif

struct Rate: Decodable {
    let cp: String
    let time: Date
    let rates: [String: Decimal]
}

let url = CommandLine.arguments[2]

/// On the main actor, as in an app.
@MainActor func countWithWalletwire() async throws -> Int {
    var count = 0
    for try await _ in try RatesClient(url: url).history(pairs: ["XBTUSD"], start: Date(timeIntervalSince1970: 0)) {
        count += 1
    }
    return count
}

/// Reads the whole reply first, since URLSession has no line reader on Linux.
@MainActor func countWithURLSession() async throws -> Int {
    let decoder = JSONDecoder()
    decoder.dateDecodingStrategy = .secondsSince1970
    let (body, _) = try await URLSession.shared.data(from: URL(string: url)!)
    return try [UInt8](body).split(separator: UInt8(ascii: "\n")).count { try decoder.decode(Rate.self, from: Data($0)).cp != "" }
}

let work = CommandLine.arguments[1] == "urlsession" ? countWithURLSession : countWithWalletwire
_ = try await work()
let started = Date()
let count = try await work()
print("{\"count\": \(count), \"seconds\": \(-started.timeIntervalSinceNow)}")
