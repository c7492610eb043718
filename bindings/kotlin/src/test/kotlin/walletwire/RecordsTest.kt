package walletwire

import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.math.BigDecimal
import java.time.Instant
import kotlin.time.Duration

/** Records are built and taken apart here as the first release had them. Adding a field must not need an edit here. */
class RecordsTest : SandboxTest() {
    // Its id is not a UUID, which Rust would refuse.
    private fun outcome(state: PaymentState) =
        Outcome("k", "id", state, false, null, null, null, null, "s", "r", "USD", BigDecimal.ONE, BigDecimal.TEN, START, LATER, null)

    @Test
    fun `an outcome is paid exactly when it is executed`() {
        assertEquals(listOf(PaymentState.EXECUTED), PaymentState.entries.filter { outcome(it).paid })
    }

    @Test
    fun `records are built and destructured by position`() {
        val (key, id, state) = outcome(PaymentState.PENDING)
        assertEquals(Triple("k", "id", PaymentState.PENDING), Triple(key, id, state))
        val (pair, rate, time, maxAge, sources) = FeedRate("XBTUSD", BigDecimal.TEN, START, Duration.ZERO, listOf("a"), listOf())
        assertEquals(listOf("XBTUSD", BigDecimal.TEN, START, Duration.ZERO, listOf("a")), listOf(pair, rate, time, maxAge, sources))
    }

    @Test
    fun `a time just before 1970 crosses unchanged`() {
        val rate = FeedRate("XBTUSD", BigDecimal.TEN, Instant.ofEpochMilli(-500), Duration.ZERO, listOf("a"), listOf())
        assertEquals(rate.time, FeedRate.fromJson(rate.toJson()).time)
    }

    @Test
    fun `a closed object is refused, and what was made from it still works`() =
        scenario {
            val config = HttpConfig()
            val rates = RatesClient(urls.rates, config)
            repeat(2) { config.close() }
            assertEquals(ErrorKind.CANCELLED, assertThrows<WalletwireException> { RatesClient(urls.rates, config) }.kind)
            assertEquals(2, rates.pairs().size)
        }
}
