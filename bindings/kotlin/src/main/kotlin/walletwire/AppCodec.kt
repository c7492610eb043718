// Serves Rust's calls to an object that the app implements.

package walletwire

import kotlinx.coroutines.CancellationException
import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.Job
import kotlinx.coroutines.SupervisorJob
import kotlinx.coroutines.launch
import kotlinx.coroutines.supervisorScope
import java.util.concurrent.ConcurrentHashMap

/** On the IO dispatcher, so that an app's method may block, as a database call does. */
private val serving = CoroutineScope(SupervisorJob() + Dispatchers.IO)

internal fun notImplemented() = WalletwireException(ErrorKind.UNSUPPORTED, "it is not implemented")

/** The object stays here. What crosses is one end of a queue of calls, which a coroutine serves until Rust drops it. */
internal abstract class AppCodec<T> : Codec<T> {
    protected abstract suspend fun run(
        target: T,
        method: String,
        reader: WireReader,
        writer: WireWriter,
    )

    fun lower(
        value: T,
        call: RustCall,
    ): Long {
        val inbox = AppInbox()
        serving.launch { inbox.use { serve(value, it) } }
        return inbox.takeObject().use { AppObjectCodec.lower(it, call) }
    }

    override fun write(
        value: T,
        writer: WireWriter,
    ) = writer.writeLong(lower(value, writer.call))

    override fun read(reader: WireReader): T = error("Rust never hands an app's object back")

    private suspend fun serve(
        target: T,
        inbox: AppInbox,
    ) = supervisorScope {
        val running = ConcurrentHashMap<ULong, Job>()
        while (true) {
            val call = inbox.nextCall() ?: break
            if (call.method == null) {
                running[call.id]?.cancel()
            } else {
                val job = launch { answer(target, call.method, call, inbox) }
                running[call.id] = job
                job.invokeOnCompletion { running.remove(call.id) }
            }
        }
    }

    private suspend fun answer(
        target: T,
        method: String,
        call: AppCall,
        inbox: AppInbox,
    ) {
        try {
            val writer = WireWriter(RustCall())
            run(target, method, WireReader(call.arguments), writer)
            inbox.answer(call.id, writer.toByteArray())
        } catch (failure: Throwable) {
            // Even an `Error` such as `TODO()`: left uncaught, it would end an Android app.
            val (kind, message) =
                when (failure) {
                    is WalletwireException -> failure.kind to failure.message
                    is CancellationException -> ErrorKind.CANCELLED to "it was cancelled"
                    else -> ErrorKind.APP to failure.toString()
                }
            inbox.fail(call.id, kind.wellFormed(), message.wellFormed())
        }
    }
}

/** Replaces lone surrogates, which cannot cross. */
private fun String.wellFormed() = encodeToByteArray().decodeToString()
