// uniffi's layout for values inside a buffer: numbers are big-endian, and text follows its length.

package walletwire

import java.io.ByteArrayOutputStream
import java.io.DataOutputStream
import java.nio.ByteBuffer

/** A position in bytes that came from Rust. */
internal class WireReader(
    private val bytes: ByteArray,
) {
    // Read by absolute position: `ByteBuffer.position(Int)`, as newer JDKs compile it, is missing from Android 8.
    private val numbers = ByteBuffer.wrap(bytes)
    private var offset = 0

    private fun advance(count: Int): Int {
        offset += count
        return offset - count
    }

    fun byte(): Byte = bytes[advance(1)]

    fun short(): Short = numbers.getShort(advance(2))

    fun int(): Int = numbers.getInt(advance(4))

    fun long(): Long = numbers.getLong(advance(8))

    fun text(): String {
        val length = int()
        return String(bytes, advance(length), length, Charsets.UTF_8)
    }

    fun byteArray(): ByteArray {
        val start = advance(int())
        return bytes.copyOfRange(start, offset)
    }
}

/** Collects the bytes of one argument of [call]. */
internal class WireWriter(
    val call: RustCall,
    private val collected: ByteArrayOutputStream = ByteArrayOutputStream(),
) : DataOutputStream(collected) {
    fun writeWithLength(bytes: ByteArray) {
        writeInt(bytes.size)
        write(bytes)
    }

    fun toByteArray(): ByteArray = collected.toByteArray()
}

/**
 * Carries the values of one type inside a buffer.
 *
 * Each codec also has `lift` and `lower`, for a whole result or argument. Those differ in their C type.
 */
internal interface Codec<T> {
    fun read(reader: WireReader): T

    fun write(
        value: T,
        writer: WireWriter,
    )
}

/** For any type that is not a C number: as a whole result or argument it gets a buffer of its own. */
internal abstract class BufferCodec<T> : Codec<T> {
    protected open fun fromBytes(bytes: ByteArray): T = read(WireReader(bytes))

    protected open fun toBytes(
        value: T,
        call: RustCall,
    ): ByteArray = WireWriter(call).also { write(value, it) }.toByteArray()

    fun lift(buffer: RustBuffer.ByValue): T = fromBytes(buffer.takeBytes())

    fun lower(
        value: T,
        call: RustCall,
    ): RustBuffer.ByValue {
        val buffer = bufferOf(toBytes(value, call))
        call.onRefusal { buffer.free() }
        return buffer
    }
}

/** For a type that crosses as the C number [Raw]. */
internal open class ScalarCodec<T, Raw>(
    private val readRaw: WireReader.() -> Raw,
    private val writeRaw: WireWriter.(Raw) -> Unit,
    private val fromRaw: (Raw) -> T,
    private val toRaw: (T) -> Raw,
) : Codec<T> {
    fun lift(raw: Raw): T = fromRaw(raw)

    @Suppress("UNUSED_PARAMETER")
    fun lower(
        value: T,
        call: RustCall,
    ): Raw = toRaw(value)

    override fun read(reader: WireReader): T = fromRaw(reader.readRaw())

    override fun write(
        value: T,
        writer: WireWriter,
    ) = writer.writeRaw(toRaw(value))
}
