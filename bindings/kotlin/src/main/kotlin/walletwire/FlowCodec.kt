package walletwire

import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.flow
import kotlinx.coroutines.withContext

/** A result that is a stream, whose batches [take] gives. */
internal class FlowCodec<T>(
    private val take: (StreamHandle) -> List<T>,
) {
    fun lift(handle: Long): Flow<T> = StreamHandleCodec.lift(handle).asFlow(take)
}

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
