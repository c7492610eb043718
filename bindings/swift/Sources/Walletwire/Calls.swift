// Calls the library's functions: waits if need be, and throws what they fail with.

import WalletwireFFI

typealias StatusPointer = UnsafeMutablePointer<WalletwireStatus>

/// The codes of a call's status. Any other means a panic, and comes with its message.
private enum StatusCode {
    static let succeeded: Int8 = 0
    static let failed: Int8 = 1
    static let cancelled: Int8 = 3
}

/// The progress that means "take the result". Any other means "poll again".
private let finished: Int8 = 0

/// Calling a library with other signatures than the generated code's could corrupt memory.
private func checkLibrary() {
    precondition(libraryMatches, "the native walletwire library does not match this package; build both again")
}

func callRust<Raw>(_ function: (StatusPointer) -> Raw) throws -> Raw {
    checkLibrary()
    var status = WalletwireStatus()
    let raw = function(&status)
    switch status.code {
    case StatusCode.succeeded: return raw
    case StatusCode.failed:
        throw try consume(status.error) { reader in
            _ = try reader.count()  // The error comes inside an enum that has one case.
            return try WalletwireErrorCodec.read(from: &reader)
        }
    case StatusCode.cancelled: throw CancellationError()
    default:
        let message = try StringCodec.lift(status.error)
        throw WalletwireError(
            kind: ErrorKind.internal, message: message.isEmpty ? "the library failed and gave no reason" : message)
    }
}

/// For the functions that only manage memory.
func callInfallible<Raw>(_ function: (StatusPointer) -> Raw) -> Raw {
    var status = WalletwireStatus()
    return function(&status)
}

/// uniffi's functions for the futures whose result is a `Raw`.
struct FutureFunctions<Raw>: Sendable {
    let poll: @Sendable (_ future: UInt64, _ sleeper: UInt64) -> Void
    let cancel: @Sendable (_ future: UInt64) -> Void
    let complete: @Sendable (_ future: UInt64, StatusPointer) -> Raw
    let free: @Sendable (_ future: UInt64) -> Void
}

/// Runs the future that `start` returns. Cancelling the task ends the wait, and freeing the future stops its work.
func awaitRust<Raw>(_ futures: FutureFunctions<Raw>, start: () -> UInt64) async throws -> Raw {
    checkLibrary()
    try Task.checkCancellation()
    let future = start()
    defer { futures.free(future) }
    var progress: Int8
    repeat {
        progress = await withTaskCancellationHandler {
            await withUnsafeContinuation { futures.poll(future, Sleeper($0).retainedAddress()) }
        } onCancel: {
            futures.cancel(future)
        }
    } while progress != finished
    return try callRust { futures.complete(future, $0) }
}

/// A task that waits for a future. Rust holds it by its address until it wakes it.
private final class Sleeper {
    let continuation: UnsafeContinuation<Int8, Never>

    init(_ continuation: UnsafeContinuation<Int8, Never>) {
        self.continuation = continuation
    }

    func retainedAddress() -> UInt64 {
        UInt64(UInt(bitPattern: Unmanaged.passRetained(self).toOpaque()))
    }
}

/// Rust calls this exactly once for each poll: at once, later from one of its own threads, or on cancellation.
func wakeTask(sleeper address: UInt64, progress: Int8) {
    let sleeper = Unmanaged<Sleeper>.fromOpaque(UnsafeRawPointer(bitPattern: UInt(address))!).takeRetainedValue()
    sleeper.continuation.resume(returning: progress)
}
