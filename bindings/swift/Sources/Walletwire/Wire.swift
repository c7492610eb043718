// uniffi's layout for values inside a buffer: numbers are big-endian, and text follows its length.

import WalletwireFFI

/// A position in bytes that came from Rust. They are read in place.
struct WireReader {
    private let bytes: UnsafeRawBufferPointer
    private var offset = 0

    init(bytes: UnsafeRawBufferPointer) {
        self.bytes = bytes
    }

    mutating func take(_ count: Int) throws -> UnsafeRawBufferPointer {
        guard count >= 0, count <= bytes.count - offset else { throw malformedValue() }
        offset += count
        return UnsafeRawBufferPointer(rebasing: bytes[offset - count..<offset])
    }

    mutating func takeRest() throws -> UnsafeRawBufferPointer {
        try take(bytes.count - offset)
    }

    mutating func integer<Integer: FixedWidthInteger & BitwiseCopyable>(_: Integer.Type) throws -> Integer {
        Integer(bigEndian: try take(MemoryLayout<Integer>.size).loadUnaligned(as: Integer.self))
    }

    /// A length, a number of items, or an enum's case.
    mutating func count() throws -> Int {
        Int(try integer(UInt32.self) & 0x7fff_ffff)
    }
}

func malformedValue() -> WalletwireError {
    WalletwireError(kind: ErrorKind.internal, message: "the library sent a value that this package cannot read")
}

func appendInteger(_ value: some FixedWidthInteger, to bytes: inout [UInt8]) {
    withUnsafeBytes(of: value.bigEndian) { bytes.append(contentsOf: $0) }
}

func appendWithLength(_ content: some Collection<UInt8>, to bytes: inout [UInt8]) {
    appendInteger(Int32(content.count), to: &bytes)
    bytes.append(contentsOf: content)
}

/// Reads a buffer that Rust gave, and frees it.
func consume<Value>(_ buffer: WalletwireBuffer, read: (inout WireReader) throws -> Value) rethrows -> Value {
    defer { callInfallible { ffi_walletwire_rustbuffer_free(buffer, $0) } }
    var reader = WireReader(bytes: UnsafeRawBufferPointer(start: buffer.data, count: Int(buffer.length)))
    return try read(&reader)
}

/// A copy in Rust's memory. Passing it to a function gives it away.
func bufferOf(_ bytes: [UInt8]) -> WalletwireBuffer {
    let buffer = callInfallible { ffi_walletwire_rustbuffer_alloc(UInt64(bytes.count), $0) }
    if !bytes.isEmpty { buffer.data.update(from: bytes, count: bytes.count) }
    return buffer
}

/// Carries the values of one type inside a buffer.
///
/// Each codec also has `lift` and `lower`, for a whole result or argument. Those differ in their C type.
protocol Codec {
    associatedtype Value
    static func read(from reader: inout WireReader) throws -> Value
    static func write(_ value: Value, to bytes: inout [UInt8])
}

extension Codec {
    static func bytes(of value: Value) -> [UInt8] {
        var bytes: [UInt8] = []
        write(value, to: &bytes)
        return bytes
    }
}

/// For any type that is not a C number: as a whole result or argument it gets a buffer of its own.
protocol BufferCodec: Codec {}

extension BufferCodec {
    static func lift(_ buffer: WalletwireBuffer) throws -> Value {
        try consume(buffer, read: read)
    }

    static func lower(_ value: Value) -> WalletwireBuffer {
        bufferOf(bytes(of: value))
    }
}

/// For text, or a number that crosses as text. As a whole result or argument it has no length before it.
protocol TextCodec: Codec {
    static func parse(_ text: String) throws -> Value
    static func text(of value: Value) -> String
}

extension TextCodec {
    static func read(from reader: inout WireReader) throws -> Value {
        let length = try reader.count()
        return try parse(String(decoding: reader.take(length), as: UTF8.self))
    }

    static func write(_ value: Value, to bytes: inout [UInt8]) {
        appendWithLength(text(of: value).utf8, to: &bytes)
    }

    static func lift(_ buffer: WalletwireBuffer) throws -> Value {
        try consume(buffer) { try parse(String(decoding: $0.takeRest(), as: UTF8.self)) }
    }

    static func lower(_ value: Value) -> WalletwireBuffer {
        bufferOf(Array(text(of: value).utf8))
    }
}

/// A case crosses as its position, counted from 1.
protocol EnumCodec: BufferCodec where Value: Equatable {
    static var cases: [Value] { get }
}

extension EnumCodec {
    static func read(from reader: inout WireReader) throws -> Value {
        let index = try reader.count() - 1
        guard cases.indices.contains(index) else { throw malformedValue() }
        return cases[index]
    }

    static func write(_ value: Value, to bytes: inout [UInt8]) {
        appendInteger(Int32(cases.prefix { $0 != value }.count + 1), to: &bytes)
    }
}

/// An object crosses as a handle. Rust uses up the one that it is given, so `lower` makes a new one.
protocol ObjectCodec: Codec {
    static func lift(_ handle: UInt64) -> Value
    static func lower(_ value: Value) -> UInt64
}

extension ObjectCodec {
    static func read(from reader: inout WireReader) throws -> Value {
        lift(try reader.integer(UInt64.self))
    }

    static func write(_ value: Value, to bytes: inout [UInt8]) {
        appendInteger(lower(value), to: &bytes)
    }
}
