// Calls the library's functions: waits if need be, and throws what they fail with.

package walletwire

import com.sun.jna.Callback
import kotlinx.coroutines.CancellableContinuation
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.suspendCancellableCoroutine
import kotlinx.coroutines.withContext
import java.util.concurrent.ConcurrentHashMap
import java.util.concurrent.atomic.AtomicLong
import kotlin.coroutines.resume

/** The status code of a call that returned an error. Any other but 0 means a panic, and comes with its message. */
private const val FAILED = 1

/** The progress that means "take the result". Any other means "poll again". */
private const val FINISHED = 0

/** One call, while its arguments are being handed to Rust. */
internal class RustCall {
    val status by lazy(LazyThreadSafetyMode.NONE) { CallStatus() }
    private val releases = ArrayList<() -> Unit>()

    /** Notes how to free what an argument holds in Rust, in case a later argument is refused. */
    fun onRefusal(release: () -> Unit) {
        releases.add(release)
    }

    fun <Raw> start(function: (RustCall) -> Raw): Raw =
        try {
            function(this)
        } catch (refusal: WalletwireException) {
            releases.forEach { it() }
            throw refusal
        }
}

internal fun <Raw> callRust(function: (RustCall) -> Raw): Raw {
    val call = RustCall()
    val raw = call.start(function)
    call.status.throwIfFailed()
    return raw
}

private fun CallStatus.throwIfFailed() {
    if (code.toInt() == 0) return
    val bytes = error.takeBytes()
    if (code.toInt() != FAILED) {
        throw WalletwireException(ErrorKind.INTERNAL, bytes.decodeToString().ifEmpty { "the library failed and gave no reason" })
    }
    val reader = WireReader(bytes)
    reader.int() // The error comes inside an enum that has one case.
    throw WalletwireErrorCodec.read(reader)
}

/** uniffi's functions for the futures whose result is a [Raw]. */
internal class FutureFunctions<Raw>(
    val poll: (Long, WakeCallback, Long) -> Unit,
    val complete: (Long, CallStatus) -> Raw,
    val free: (Long) -> Unit,
)

/** Runs the future that [function] returns. Freeing the future stops its work, which is how a call is cancelled. */
internal suspend fun <Raw, T> awaitRust(
    futures: FutureFunctions<Raw>,
    lift: (Raw) -> T,
    function: (RustCall) -> Long,
): T {
    followSystemProxies()
    val future = RustCall().start(function)
    try {
        // With no dispatcher, as in `suspend fun main`, the caller's code would go on in the Rust thread that woke it.
        return withContext(Dispatchers.Default) {
            do {
                val progress = suspendCancellableCoroutine { futures.poll(future, Sleepers, Sleepers.add(it)) }
            } while (progress != FINISHED)
            val status = CallStatus()
            val raw = futures.complete(future, status)
            status.throwIfFailed()
            lift(raw)
        }
    } finally {
        futures.free(future)
    }
}

/** Rust calls this exactly once for each poll: at once, later from one of its own threads, or when the future is freed. */
internal interface WakeCallback : Callback {
    fun callback(
        key: Long,
        progress: Byte,
    )
}

/** The coroutines that wait for a future, each under the key that Rust will wake it by. */
internal object Sleepers : WakeCallback {
    private val lastKey = AtomicLong()
    private val waiting = ConcurrentHashMap<Long, CancellableContinuation<Int>>()

    fun add(sleeper: CancellableContinuation<Int>): Long = lastKey.incrementAndGet().also { waiting[it] = sleeper }

    override fun callback(
        key: Long,
        progress: Byte,
    ) {
        waiting.remove(key)?.resume(progress.toInt())
    }
}
