//! Cancellation, one error type, no crash on a bad value, and none of uniffi's machinery in the public API.

use anyhow::Result;
use regex::Captures;
use uniffi_bindgen::ComponentInterface;

use crate::source::{CODE_LINE, Source, camel, snake};
use crate::{STATIC_METHODS, error_kinds};

pub(crate) fn adapt(source: &mut Source, _: &ComponentInterface) -> Result<()> {
    source.inline_aliases(r"^public typealias (\w+) = (.*)\n", CODE_LINE)?;
    cancellation(source)?;
    errors(source)?;
    read_in_place(source)?;
    // uniffi stops the process on a time that Rust cannot hold.
    source.replace(
        "public static func write(_ value: TimeInterval, into buf: inout [UInt8]) {\n",
        "public static func write(_ value: TimeInterval, into buf: inout [UInt8]) {\n        let value = value.clamped(from: 0)\n",
    )?;
    source.replace(
        "var delta = value.timeIntervalSince1970",
        "var delta = value.timeIntervalSince1970.clamped(from: -1e12)",
    )?;
    for (record, method) in STATIC_METHODS {
        let function = camel(&format!("{}_{method}", snake(record)));
        let declaration = format!(r"^(/\*\*\n(?: \*.*\n)*? \*/\n)public func {function}(\(.*\n(?:.*\n)*?\}}\n)");
        source.rewrite(&declaration, |found: &Captures<'_>| {
            format!("extension {record} {{\n{}public static func {}{}}}\n", &found[1], camel(method), &found[2])
        })?;
    }
    source.0 += &error_kinds::swift()?;
    hide_machinery(source)
}

/// uniffi lets the Rust future run on when its task is cancelled.
fn cancellation(source: &mut Source) -> Result<()> {
    source.rewrite(r"^( +)freeFunc: (\w+_rust_future)_free_(\w+),", "$0\n${1}cancelFunc: { ${2}_cancel_$3($$0) },")?;
    source.replace(
        "    freeFunc: (UInt64) -> (),\n",
        "    freeFunc: (UInt64) -> (),\n    cancelFunc: @Sendable (UInt64) -> (),\n",
    )?;
    source.replace(
        "    let rustFuture = rustFutureFunc()\n",
        "    try Task.checkCancellation()\n    let rustFuture = rustFutureFunc()\n",
    )?;
    source.rewrite(
        r"pollResult = (await withUnsafeContinuation \{\n(?:.*\n)*?        \})\n    \} while",
        "pollResult = await withTaskCancellationHandler { $1 } onCancel: { cancelFunc(rustFuture) }\n    } while",
    )?;
    source.replace("fatalError(\"Cancellation not supported yet\")", "throw CancellationError()")
}

/// uniffi copies each field out through `Data`'s generic methods, which are not specialised across modules.
fn read_in_place(source: &mut Source) -> Result<()> {
    source.rewrite(
        r"^    if T.self == UInt8.self \{\n(?:.*\n)*?.*reader.data.copyBytes.*\n",
        "    let value = reader.data.withUnsafeBytes { $$0.loadUnaligned(fromByteOffset: range.lowerBound, as: T.self) }\n",
    )?;
    source.replace(
        "        return String(decoding: try readBytes(&buf, count: Int(len)), as: UTF8.self)\n",
        "        let range = buf.offset..<buf.offset + Int(len)
        guard buf.data.count >= range.upperBound else { throw UniffiInternalError.bufferOverflow }
        buf.offset = range.upperBound
        return buf.data.withUnsafeBytes { String(decoding: UnsafeRawBufferPointer(rebasing: $0[range]), as: UTF8.self) }\n",
    )
}

fn errors(source: &mut Source) -> Result<()> {
    source.replace(
        "throw try errorHandler(callStatus.errorBuf)",
        "let thrown: Swift.Error = try errorHandler(callStatus.errorBuf)
                if case let Failure.Raised(error) = thrown { throw error }
                throw thrown",
    )?;
    source.replace("throw UniffiInternalError.rustPanic(", "throw WalletwireError(kind: \"internal\", message: ")
}

fn hide_machinery(source: &mut Source) -> Result<()> {
    // A protocol could never gain a method.
    source.rewrite(r"^(?:/\*\*\n(?: \*.*\n)*? \*/\n)?public protocol \w+Protocol: .*\n(?:(?: .*)?\n)*\}\n", "")?;
    source.rewrite(r"^open class (\w+): \w+Protocol, ", "public final class $1: ")?;
    source.rewrite(r"^open func", "public func")?;
    source.rewrite(r"^(@Sendable )?public\s+((?:final class|struct|enum|func) (?:FfiConverter\w+|StreamHandle|PackedRates|Failure|internalShutdown|uniffi\w+)\b)", "$1$2")?;
    source.rewrite(
        r"^    (?:required )?public (init\(unsafeFromHandle|init\(noHandle|struct NoHandle|func uniffiCloneHandle)",
        "    $1",
    )
}
