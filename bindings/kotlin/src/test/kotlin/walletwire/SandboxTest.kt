package walletwire

import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.delay
import kotlinx.coroutines.runBlocking
import kotlinx.coroutines.withTimeout
import org.junit.jupiter.api.AfterEach
import org.junit.jupiter.api.io.TempDir
import java.io.File
import java.math.BigInteger
import java.time.Instant
import kotlin.time.Duration.Companion.minutes

val START: Instant = Instant.parse("2024-01-01T00:00:00Z")
val LATER: Instant = Instant.parse("2100-01-01T00:00:00Z")
val MOST: BigInteger = BigInteger.TWO.pow(256) - BigInteger.ONE

/** Gives each test a sandbox and a folder of its own. */
abstract class SandboxTest {
    val sandbox = runBlocking { Sandbox.start() }
    val urls = sandbox.urls()
    val demo = sandbox.demo()
    val wallet = DemoWallet("maker")

    @TempDir
    lateinit var folder: File

    @AfterEach
    fun stop() = sandbox.close()

    fun scenario(steps: suspend CoroutineScope.() -> Unit) = runBlocking { withTimeout(2.minutes, steps) }

    suspend fun untilOpenRequests(count: Int) {
        while (sandbox.openRequests().toInt() != count) delay(5)
    }
}
