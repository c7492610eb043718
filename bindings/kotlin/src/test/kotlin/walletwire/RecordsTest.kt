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
    fun an_outcome_is_paid_exactly_when_it_is_executed() {
        assertEquals(listOf(PaymentState.EXECUTED), PaymentState.entries.filter { outcome(it).paid })
    }

    @Test
    fun records_are_built_and_destructured_by_position() {
        val (key, id, state) = outcome(PaymentState.PENDING)
        assertEquals(Triple("k", "id", PaymentState.PENDING), Triple(key, id, state))
        val (pair, rate, time, maxAge, sources) = FeedRate("XBTUSD", BigDecimal.TEN, START, Duration.ZERO, listOf("a"), listOf())
        assertEquals(listOf("XBTUSD", BigDecimal.TEN, START, Duration.ZERO, listOf("a")), listOf(pair, rate, time, maxAge, sources))
    }

    @Test
    fun a_time_just_before_1970_crosses_unchanged() {
        val rate = FeedRate("XBTUSD", BigDecimal.TEN, Instant.ofEpochMilli(-500), Duration.ZERO, listOf("a"), listOf())
        assertEquals(rate.time, FeedRate.fromJson(rate.toJson()).time)
    }

    @Test
    fun a_closed_object_is_refused_and_what_was_made_from_it_still_works() =
        scenario {
            val config = HttpConfig()
            val rates = RatesClient(urls.rates, config)
            repeat(2) { config.close() }
            assertEquals(ErrorKind.CANCELLED, assertThrows<WalletwireException> { RatesClient(urls.rates, config) }.kind)
            assertEquals(2, rates.pairs().size)
        }
}
