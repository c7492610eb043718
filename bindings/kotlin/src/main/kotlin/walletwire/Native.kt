// The C structures of uniffi's calling convention, and the loading of the library.

package walletwire

import com.sun.jna.Native
import com.sun.jna.NativeLibrary
import com.sun.jna.Platform
import com.sun.jna.Pointer
import com.sun.jna.Structure

/** Bytes that Rust allocated. Passing one to a function gives it away. */
internal open class RustBuffer : Structure() {
    @JvmField var capacity: Long = 0

    @JvmField var length: Long = 0

    @JvmField var data: Pointer? = null

    override fun getFieldOrder() = listOf("capacity", "length", "data")

    internal class ByValue :
        RustBuffer(),
        Structure.ByValue

    internal class ByReference(
        original: RustBuffer,
    ) : RustBuffer(),
        Structure.ByReference {
        init {
            capacity = original.capacity
            length = original.length
            data = original.data
        }
    }
}

/** How a call ended. Unless `code` is 0, `error` says why. */
internal class CallStatus : Structure() {
    @JvmField var code: Byte = 0

    @JvmField var error: RustBuffer.ByValue = RustBuffer.ByValue()

    override fun getFieldOrder() = listOf("code", "error")
}

/** Room for the status of a function that only manages memory. Nothing reads it, and a [Structure] is slow to make. */
internal fun unreadStatus() = LongArray(4)

internal fun bufferOf(bytes: ByteArray): RustBuffer.ByValue {
    val buffer = Library.ffi_walletwire_rustbuffer_alloc(bytes.size.toLong(), unreadStatus())
    buffer.data?.write(0, bytes, 0, bytes.size)
    return buffer
}

internal fun RustBuffer.ByValue.free() = Library.ffi_walletwire_rustbuffer_free(this, unreadStatus())

/** Copies the bytes out of Rust's memory, and frees them there. */
internal fun RustBuffer.ByValue.takeBytes(): ByteArray =
    try {
        data?.getByteArray(0, Math.toIntExact(length)) ?: ByteArray(0)
    } finally {
        free()
    }

/** Binds the `external` functions of [owner] to the library. */
internal fun registerNativeMethods(owner: Class<*>): NativeLibrary {
    val name = System.getProperty("uniffi.component.walletwire.libraryOverride") ?: "walletwire"
    val library = NativeLibrary.getInstance(name, owner.classLoader)
    Native.register(owner, library)
    return library
}

/**
 * On 64-bit ARM, C passes a structure as large as a [RustBuffer] as its address. We do that ourselves, because JNA
 * overwrites its own copies when a call has more arguments than the processor has registers for.
 */
internal inline fun <reified Raw> NativeLibrary.callWithManyArguments(
    symbol: String,
    vararg arguments: Any,
): Raw {
    val isArm64 = Platform.isARM() && Platform.is64Bit()
    val passed = arguments.map { if (isArm64 && it is RustBuffer) RustBuffer.ByReference(it) else it }
    val resultType = if (Raw::class == Unit::class) Void.TYPE else Raw::class.java
    return (getFunction(symbol).invoke(resultType, passed.toTypedArray()) ?: Unit) as Raw
}

/** Refuses a library with other signatures than the generated code's: calling it could corrupt memory. */
internal fun NativeLibrary.expectChecksum(
    symbol: String,
    expected: Int,
) {
    // The function returns 16 bits, and on ARM the rest of the register may hold anything.
    val found = getFunction(symbol).invokeInt(emptyArray()) and 0xffff
    check(found == expected) { "the native walletwire library does not match this package: $symbol differs" }
}
