// The codecs of every type that is not generated. `Wire.swift` explains what a codec is.

import Foundation

enum VoidCodec {
    static func lift(_: Void) {}
    static func bytes(of _: Void) -> [UInt8] { [] }
}

enum IntegerCodec<Value: FixedWidthInteger & BitwiseCopyable>: Codec {
    static func lift(_ raw: Value) -> Value { raw }
    static func lower(_ value: Value) -> Value { value }
    static func read(from reader: inout WireReader) throws -> Value { try reader.integer(Value.self) }
    static func write(_ value: Value, to bytes: inout [UInt8]) { appendInteger(value, to: &bytes) }
}

enum BoolCodec: Codec {
    static func lift(_ raw: Int8) -> Bool { raw != 0 }
    static func lower(_ value: Bool) -> Int8 { value ? 1 : 0 }
    static func read(from reader: inout WireReader) throws -> Bool { lift(try reader.integer(Int8.self)) }
    static func write(_ value: Bool, to bytes: inout [UInt8]) { appendInteger(lower(value), to: &bytes) }
}

enum FloatCodec: Codec {
    static func lift(_ raw: Float) -> Float { raw }
    static func lower(_ value: Float) -> Float { value }
    static func read(from reader: inout WireReader) throws -> Float { Float(bitPattern: try reader.integer(UInt32.self)) }
    static func write(_ value: Float, to bytes: inout [UInt8]) { appendInteger(value.bitPattern, to: &bytes) }
}

enum DoubleCodec: Codec {
    static func lift(_ raw: Double) -> Double { raw }
    static func lower(_ value: Double) -> Double { value }
    static func read(from reader: inout WireReader) throws -> Double { Double(bitPattern: try reader.integer(UInt64.self)) }
    static func write(_ value: Double, to bytes: inout [UInt8]) { appendInteger(value.bitPattern, to: &bytes) }
}

enum StringCodec: TextCodec {
    typealias Value = String
    static func parse(_ text: String) -> String { text }
    static func text(of value: String) -> String { value }
}

enum DecimalCodec: TextCodec {
    typealias Value = Decimal
    static func parse(_ text: String) throws -> Decimal { try Decimal(exactText: text) }
    static func text(of value: Decimal) -> String { value.exactText }
}

enum UInt256Codec: TextCodec {
    typealias Value = UInt256
    static func parse(_ text: String) -> UInt256 { UInt256(digits: text) }
    static func text(of value: UInt256) -> String { value.description }
}

enum DataCodec: BufferCodec {
    static func read(from reader: inout WireReader) throws -> Data {
        let length = try reader.count()
        return Data(try reader.take(length))
    }

    static func write(_ value: Data, to bytes: inout [UInt8]) {
        appendWithLength(value, to: &bytes)
    }
}

/// Whole seconds, rounded down, and the nanoseconds after them.
private func appendSeconds(_ seconds: TimeInterval, to bytes: inout [UInt8]) {
    let whole = seconds.rounded(.down)
    appendInteger(Int64(whole), to: &bytes)
    appendInteger(min(UInt32((seconds - whole) * 1e9), 999_999_999), to: &bytes)
}

enum DateCodec: BufferCodec {
    static func read(from reader: inout WireReader) throws -> Date {
        let (seconds, nanoseconds) = try (reader.integer(Int64.self), reader.integer(UInt32.self))
        return Date(timeIntervalSince1970: Double(seconds) + Double(nanoseconds) / 1e9)
    }

    static func write(_ value: Date, to bytes: inout [UInt8]) {
        appendSeconds(value.timeIntervalSince1970.clamped(from: -1e12), to: &bytes)
    }
}

enum TimeIntervalCodec: BufferCodec {
    static func read(from reader: inout WireReader) throws -> TimeInterval {
        let (seconds, nanoseconds) = try (reader.integer(UInt64.self), reader.integer(UInt32.self))
        return Double(seconds) + Double(nanoseconds) / 1e9
    }

    static func write(_ value: TimeInterval, to bytes: inout [UInt8]) {
        appendSeconds(value.clamped(from: 0), to: &bytes)
    }
}

enum OptionalCodec<Inner: Codec>: BufferCodec {
    static func read(from reader: inout WireReader) throws -> Inner.Value? {
        try BoolCodec.read(from: &reader) ? Inner.read(from: &reader) : nil
    }

    static func write(_ value: Inner.Value?, to bytes: inout [UInt8]) {
        BoolCodec.write(value != nil, to: &bytes)
        if let value { Inner.write(value, to: &bytes) }
    }
}

enum ArrayCodec<Item: Codec>: BufferCodec {
    static func read(from reader: inout WireReader) throws -> [Item.Value] {
        try (0..<reader.count()).map { _ in try Item.read(from: &reader) }
    }

    static func write(_ value: [Item.Value], to bytes: inout [UInt8]) {
        appendInteger(Int32(value.count), to: &bytes)
        for item in value { Item.write(item, to: &bytes) }
    }
}

enum DictionaryCodec<Key: Codec, Item: Codec>: BufferCodec where Key.Value: Hashable & Comparable {
    static func read(from reader: inout WireReader) throws -> [Key.Value: Item.Value] {
        let count = try reader.count()
        if count == 0 { return [:] }
        var entries = [Key.Value: Item.Value](minimumCapacity: count)
        for _ in 0..<count {
            let key = try Key.read(from: &reader)
            entries.updateValue(try Item.read(from: &reader), forKey: key)
        }
        return entries
    }

    static func write(_ value: [Key.Value: Item.Value], to bytes: inout [UInt8]) {
        appendInteger(Int32(value.count), to: &bytes)
        // Rust may go by the order, which would otherwise change from run to run.
        for (key, item) in value.sorted(by: { $0.key < $1.key }) {
            Key.write(key, to: &bytes)
            Item.write(item, to: &bytes)
        }
    }
}

/// A result that is a stream, whose batches `take` gives.
struct ItemStreamCodec<Element: Sendable> {
    let take: @Sendable (StreamHandle) throws -> [Element]

    func lift(_ handle: UInt64) -> ItemStream<Element> {
        ItemStream(StreamHandleCodec.lift(handle), take: take)
    }
}
