// Serves Rust's calls to an object that the app implements.

import Foundation

/// A call whose arguments have been read. It gives its result's bytes.
typealias BoundCall = @Sendable () async throws -> [UInt8]

func notImplemented() -> WalletwireError {
    WalletwireError(kind: ErrorKind.unsupported, message: "it is not implemented")
}

/// The object stays here. What crosses is one end of a queue of calls, which a task serves until Rust drops it.
protocol AppCodec: Codec, Sendable where Value: Sendable {
    static func bind(_ method: String, of target: Value, reader: inout WireReader) throws -> BoundCall
}

extension AppCodec {
    static func lower(_ value: Value) -> UInt64 {
        let inbox = AppInbox()
        Task.detached { await serve(value, from: inbox) }
        return AppObjectCodec.lower(inbox.takeObject())
    }

    static func write(_ value: Value, to bytes: inout [UInt8]) {
        appendInteger(lower(value), to: &bytes)
    }

    static func read(from reader: inout WireReader) throws -> Value {
        throw malformedValue()
    }

    private static func serve(_ target: Value, from inbox: AppInbox) async {
        let running = RunningCalls()
        while let call = try? await inbox.nextCall() {
            if let method = call.method {
                await running.start(call.id) { await answer(call, by: method, of: target, to: inbox) }
            } else {
                await running.cancel(call.id)
            }
        }
    }

    private static func answer(_ call: AppCall, by method: String, of target: Value, to inbox: AppInbox) async {
        do {
            let bound = try call.arguments.withUnsafeBytes { bytes in
                var reader = WireReader(bytes: bytes)
                return try bind(method, of: target, reader: &reader)
            }
            inbox.answer(id: call.id, result: Data(try await bound()))
        } catch let error as WalletwireError {
            inbox.fail(id: call.id, kind: error.kind, message: error.message)
        } catch is CancellationError {
            inbox.fail(id: call.id, kind: ErrorKind.cancelled, message: "it was cancelled")
        } catch {
            inbox.fail(id: call.id, kind: ErrorKind.app, message: String(describing: error))
        }
    }
}

private actor RunningCalls {
    private var tasks: [UInt64: Task<Void, Never>] = [:]

    func start(_ id: UInt64, _ work: @escaping @Sendable () async -> Void) {
        tasks[id] = Task {
            await work()
            tasks[id] = nil
        }
    }

    func cancel(_ id: UInt64) {
        tasks[id]?.cancel()
    }
}
