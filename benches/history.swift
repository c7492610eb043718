// The Swift side of `scripts/bench`.

import Foundation
import Walletwire

let history = try RatesClient(url: CommandLine.arguments[1]).history(pairs: ["XBTUSD"], start: Date(timeIntervalSince1970: 0))
for try await _ in history {}
let started = Date()
var count = 0
// On the main actor, as in an app.
for try await _ in history { count += 1 }
print("{\"count\": \(count), \"seconds\": \(-started.timeIntervalSinceNow)}")
