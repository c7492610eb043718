// The codecs of every type that is not generated. `Wire.kt` explains what a codec is.

package walletwire

import java.math.BigDecimal
import java.math.BigInteger
import java.time.Instant
import kotlin.time.Duration
import kotlin.time.Duration.Companion.nanoseconds
import kotlin.time.Duration.Companion.seconds

// Anything smaller than an `Int` is passed as one, of which only the low bits count.
internal object BooleanCodec :
    ScalarCodec<Boolean, Int>({ byte().toInt() }, { writeByte(it) }, { it and 0xff != 0 }, { if (it) 1 else 0 })

internal object ByteCodec : ScalarCodec<Byte, Int>({ byte().toInt() }, { writeByte(it) }, Int::toByte, Byte::toInt)

internal object UByteCodec : ScalarCodec<UByte, Int>({ byte().toInt() }, { writeByte(it) }, Int::toUByte, UByte::toInt)

internal object ShortCodec : ScalarCodec<Short, Int>({ short().toInt() }, { writeShort(it) }, Int::toShort, Short::toInt)

internal object UShortCodec : ScalarCodec<UShort, Int>({ short().toInt() }, { writeShort(it) }, Int::toUShort, UShort::toInt)

internal object IntCodec : ScalarCodec<Int, Int>({ int() }, { writeInt(it) }, { it }, { it })

internal object UIntCodec : ScalarCodec<UInt, Int>({ int() }, { writeInt(it) }, Int::toUInt, UInt::toInt)

internal object LongCodec : ScalarCodec<Long, Long>({ long() }, { writeLong(it) }, { it }, { it })

internal object ULongCodec : ScalarCodec<ULong, Long>({ long() }, { writeLong(it) }, Long::toULong, ULong::toLong)

internal object FloatCodec : ScalarCodec<Float, Float>({ Float.fromBits(int()) }, { writeFloat(it) }, { it }, { it })

internal object DoubleCodec : ScalarCodec<Double, Double>({ Double.fromBits(long()) }, { writeDouble(it) }, { it }, { it })

internal object UnitCodec {
    fun lift(nothing: Unit) = nothing

    @Suppress("UNUSED_PARAMETER")
    fun write(
        nothing: Unit,
        writer: WireWriter,
    ) = nothing
}

/** Text, or a number that crosses as text. As a whole argument or result it has no length before it. */
internal abstract class TextCodec<T> : BufferCodec<T>() {
    protected abstract fun parse(text: String): T

    override fun read(reader: WireReader): T = parse(reader.text())

    override fun write(
        value: T,
        writer: WireWriter,
    ) = writer.writeWithLength(toBytes(value, writer.call))

    override fun fromBytes(bytes: ByteArray): T = parse(bytes.decodeToString())

    override fun toBytes(
        value: T,
        call: RustCall,
    ): ByteArray =
        try {
            value.toString().encodeToByteArray(throwOnInvalidSequence = true)
        } catch (_: CharacterCodingException) {
            throw WalletwireException(ErrorKind.INVALID_ARGUMENT, "invalid text: it holds a lone surrogate")
        }
}

internal object StringCodec : TextCodec<String>() {
    override fun parse(text: String) = text
}

internal object BigDecimalCodec : TextCodec<BigDecimal>() {
    override fun parse(text: String) = BigDecimal(text)
}

internal object BigIntegerCodec : TextCodec<BigInteger>() {
    override fun parse(text: String) = BigInteger(text)
}

internal object ByteArrayCodec : BufferCodec<ByteArray>() {
    override fun read(reader: WireReader) = reader.byteArray()

    override fun write(
        value: ByteArray,
        writer: WireWriter,
    ) = writer.writeWithLength(value)
}

internal object InstantCodec : BufferCodec<Instant>() {
    override fun read(reader: WireReader): Instant = Instant.ofEpochSecond(reader.long(), reader.int().toLong())

    override fun write(
        value: Instant,
        writer: WireWriter,
    ) {
        writer.writeLong(value.epochSecond)
        writer.writeInt(value.nano)
    }
}

internal object DurationCodec : BufferCodec<Duration>() {
    override fun read(reader: WireReader): Duration {
        // Unsigned on the other side.
        val whole = reader.long().takeIf { it >= 0 } ?: Long.MAX_VALUE
        return whole.seconds + reader.int().nanoseconds
    }

    override fun write(
        value: Duration,
        writer: WireWriter,
    ) {
        if (value.isNegative()) {
            throw WalletwireException(ErrorKind.INVALID_ARGUMENT, "invalid duration: $value is negative")
        }
        value.toComponents { whole, nanos ->
            writer.writeLong(whole)
            writer.writeInt(nanos)
        }
    }
}

/** A case crosses as its position, counted from 1. */
internal open class EnumCodec<T : Enum<T>>(
    private val cases: List<T>,
) : BufferCodec<T>() {
    override fun read(reader: WireReader): T = cases[reader.int() - 1]

    override fun write(
        value: T,
        writer: WireWriter,
    ) = writer.writeInt(value.ordinal + 1)
}

internal class OptionalCodec<T>(
    private val inner: Codec<T>,
) : BufferCodec<T?>() {
    override fun read(reader: WireReader): T? = if (reader.byte().toInt() == 0) null else inner.read(reader)

    override fun write(
        value: T?,
        writer: WireWriter,
    ) {
        writer.writeBoolean(value != null)
        if (value != null) inner.write(value, writer)
    }
}

internal class ListCodec<T>(
    private val item: Codec<T>,
) : BufferCodec<List<T>>() {
    override fun read(reader: WireReader): List<T> = List(reader.int()) { item.read(reader) }

    override fun write(
        value: List<T>,
        writer: WireWriter,
    ) {
        writer.writeInt(value.size)
        value.forEach { item.write(it, writer) }
    }
}

internal class MapCodec<K, V>(
    private val keys: Codec<K>,
    private val values: Codec<V>,
) : BufferCodec<Map<K, V>>() {
    override fun read(reader: WireReader): Map<K, V> {
        val count = reader.int()
        if (count == 0) return emptyMap()
        val map = LinkedHashMap<K, V>(count * 2)
        repeat(count) { map[keys.read(reader)] = values.read(reader) }
        return map
    }

    override fun write(
        value: Map<K, V>,
        writer: WireWriter,
    ) {
        writer.writeInt(value.size)
        for ((key, item) in value) {
            keys.write(key, writer)
            values.write(item, writer)
        }
    }
}
