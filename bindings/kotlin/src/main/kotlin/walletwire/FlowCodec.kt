package walletwire

import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.flow
import kotlinx.coroutines.withContext

/** A result that is a stream, whose batches [take] gives. */
internal class FlowCodec<T>(
    private val take: (StreamHandle) -> List<T>,
) {
    fun lift(handle: Long): Flow<T> = StreamFlow(StreamHandleCodec.lift(handle), take)
}

private class StreamFlow<T>(
    val handle: StreamHandle,
    take: (StreamHandle) -> List<T>,
) : Flow<T> by handle.asFlow(take)

/**
 * How many items the server last said there are, once a collection has begun. It may deliver fewer.
 *
 * Only a v3 relayer's listings have one, and only the flow that the client returned, not one made from it.
 */
val Flow<*>.total: ULong?
    get() = (this as? StreamFlow<*>)?.handle?.total()

/** A cold flow: each collection makes the request anew, and closes its connection however it ends. */
private fun <T> StreamHandle.asFlow(take: (StreamHandle) -> List<T>): Flow<T> =
    flow {
        val pass = again()
        try {
            do {
                val batch =
                    withContext(Dispatchers.Default) {
                        pass.ready()
                        take(pass)
                    }
                batch.forEach { emit(it) }
            } while (batch.isNotEmpty())
        } finally {
            pass.cancel()
            pass.close()
        }
    }
