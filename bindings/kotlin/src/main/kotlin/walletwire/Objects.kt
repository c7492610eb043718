// Objects that live in Rust, and how long they live.

package walletwire

import com.sun.jna.internal.Cleaner

/**
 * Owns one handle, and frees it when closed or collected.
 *
 * Android 8 has neither `java.lang.ref.Cleaner` nor `reachabilityFence`. So this uses JNA's cleaner, and holding the
 * lock is what keeps it from being collected in the middle of [newHandle].
 */
internal class RustObject(
    private val handle: Long,
    private val codec: ObjectCodec<*>,
) {
    private var isClosed = false
    private val cleanable = Cleaner.getCleaner().register(this, Release(handle, codec))

    /** A second handle to the object, for a call to use up. */
    @Synchronized
    fun newHandle(): Long {
        if (isClosed) throw WalletwireException(ErrorKind.CANCELLED, "${codec.className} object has already been destroyed")
        return codec.clone(handle)
    }

    @Synchronized
    fun close() {
        isClosed = true
        cleanable.clean()
    }

    /** A class of its own, since a lambda that referred to the owner would keep it alive for ever. */
    private class Release(
        private val handle: Long,
        private val codec: ObjectCodec<*>,
    ) : Runnable {
        override fun run() = codec.free(handle)
    }
}

/** An object crosses as a handle. Rust uses up the one that it is given, so each call gets a new one. */
internal abstract class ObjectCodec<T>(
    val className: String,
) : Codec<T> {
    abstract fun wrap(rustObject: RustObject): T

    abstract fun unwrap(value: T): RustObject

    abstract fun clone(handle: Long): Long

    abstract fun free(handle: Long)

    fun own(handle: Long) = RustObject(handle, this)

    fun lift(handle: Long): T = wrap(own(handle))

    fun lower(
        value: T,
        call: RustCall,
    ): Long {
        val handle = unwrap(value).newHandle()
        call.onRefusal { free(handle) }
        return handle
    }

    override fun read(reader: WireReader): T = lift(reader.long())

    override fun write(
        value: T,
        writer: WireWriter,
    ) = writer.writeLong(lower(value, writer.call))
}
