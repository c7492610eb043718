package walletwire

import com.sun.jna.Library
import com.sun.jna.Native
import com.sun.jna.Structure
import kotlinx.coroutines.async
import kotlinx.coroutines.awaitAll
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.runBlocking
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Assumptions.assumeTrue
import org.junit.jupiter.api.Test
import java.io.File

private const val CALLS_IN_A_ROUND = 20
private const val WARM_UP_ROUNDS = 100

/** What the process holds. The JVM's own heap and compiler make its resident size no measure of a leak. */
private data class Held(
    val threads: Int,
    val descriptors: Int,
    val heapKib: Long,
    val nativeKib: Long,
)

private interface CLibrary : Library {
    /** The GNU C library's account of `malloc`, which the Rust code uses. */
    fun mallinfo2(): MallocInfo
}

@Structure.FieldOrder("counts")
class MallocInfo :
    Structure(),
    Structure.ByValue {
    @JvmField var counts = LongArray(10)

    val bytesInUse get() = counts[4] + counts[7]
}

class SoakTest : SandboxTest() {
    private val calls = System.getenv("WALLETWIRE_SOAK_CALLS")?.toInt() ?: 3_000

    /** Half of the clients are closed, and the others are left to the collector. */
    private fun oneRound(number: Int) =
        runBlocking {
            val client = RatesClient(urls.rates, auth = Auth.fromProvider({ "a token" }))
            List(CALLS_IN_A_ROUND - 2) { async { client.current(listOf("XBTUSD")) } }.awaitAll()
            client.history(listOf("XBTUSD"), START).first()
            RateFeed.failover(listOf(RateSource.bip171(client))).rate("BTC/USD")
            if (number % 2 == 0) client.close()
            if (number % 20 == 0) System.gc()
        }

    private fun heldOnceSettled(): Held {
        repeat(10) {
            System.gc()
            Thread.sleep(200)
        }
        val runtime = Runtime.getRuntime()
        val malloc = Native.load("c", CLibrary::class.java).mallinfo2()
        return Held(
            threads = File("/proc/self/task").list()!!.size,
            descriptors = File("/proc/self/fd").list()!!.size,
            heapKib = (runtime.totalMemory() - runtime.freeMemory()) / 1_024,
            nativeKib = malloc.bytesInUse / 1_024,
        )
    }

    @Test
    fun a_soak_ends_with_the_threads_descriptors_and_memory_that_it_began_with() {
        assumeTrue(File("/etc/debian_version").exists(), "only Linux with the GNU C library gives these counts")
        repeat(WARM_UP_ROUNDS, ::oneRound)
        val before = heldOnceSettled()
        repeat(calls / CALLS_IN_A_ROUND, ::oneRound)
        val after = heldOnceSettled()
        val figures = "before: $before, after $calls calls: $after"
        println(figures)
        // The JVM starts and ends a compiler thread or two as it likes.
        assertTrue(after.threads <= before.threads + 2, figures)
        assertTrue(after.descriptors <= before.descriptors, figures)
        assertTrue(after.heapKib <= before.heapKib + 2_048, figures)
        assertTrue(after.nativeKib <= before.nativeKib + 16_384, figures)
    }
}
