package walletwire

import kotlinx.coroutines.CancellationException
import kotlinx.coroutines.CompletableDeferred
import kotlinx.coroutines.awaitCancellation
import kotlinx.coroutines.channels.Channel
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.map
import kotlinx.coroutines.flow.receiveAsFlow
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertNull
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.math.BigDecimal
import java.time.Instant
import java.util.concurrent.atomic.AtomicInteger
import kotlin.time.Duration.Companion.milliseconds
import kotlin.time.Duration.Companion.seconds

/** A store as an app would write it, on a map in place of its database. [afterCall] can make any call fail. */
open class MapStore : PaymentStore {
    protected val rows = LinkedHashMap<String, JournalRow>()
    private var identity: ByteArray? = null
    var afterCall: suspend () -> Unit = {}

    private suspend fun <T> atomically(work: () -> T): T = synchronized(rows, work).also { afterCall() }

    override suspend fun identity(proposed: ByteArray) = atomically { identity ?: proposed.also { identity = it } }

    override suspend fun insert(row: JournalRow) =
        atomically { rows.values.none { held -> held.claims.any { it in row.claims } } && rows.putIfAbsent(row.key, row) == null }

    override suspend fun replace(row: JournalRow) =
        atomically { rows[row.key]?.revision == row.revision - 1u && rows.put(row.key, row) != null }

    override suspend fun get(key: String) = atomically { rows[key] }

    override suspend fun claimant(claim: String) = atomically { rows.values.find { claim in it.claims } }

    override suspend fun list() = atomically { rows.values.toList() }
}

class AppObjectsTest : SandboxTest() {
    private fun source(rate: suspend () -> String) =
        RateSource.custom(
            "ours",
            object : CustomRateSource {
                override suspend fun spot(pair: String) = Spot(BigDecimal(rate()), Instant.now())
            },
            timeout = 1.seconds,
        )

    @Test
    fun a_source_of_your_own_feeds_a_feed_and_whatever_it_throws_is_a_typed_error() =
        scenario {
            val wasCancelled = CompletableDeferred<Unit>()
            val faults =
                listOf(
                    ErrorKind.APP to source { TODO("\uD800") },
                    ErrorKind.CANCELLED to source { throw CancellationException() },
                    ErrorKind.NO_RATE to source { throw WalletwireException(ErrorKind.NO_RATE, "not listed") },
                    ErrorKind.TIMEOUT to
                        source {
                            try {
                                awaitCancellation()
                            } finally {
                                wasCancelled.complete(Unit)
                            }
                        },
                )
            for ((kind, bad) in faults) {
                assertEquals(kind, assertThrows<WalletwireException> { bad.spot("XBTUSD") }.kind)
            }
            wasCancelled.await()
            val good = source { "60000.10" }
            assertEquals(BigDecimal("60000.10"), RateFeed.failover(listOf(faults[0].second.named("bad"), good)).rate("btc-usd").rate)
            assertEquals(ErrorKind.UNSUPPORTED, assertThrows<WalletwireException> { good.history("XBTUSD", START, LATER) }.kind)
        }

    @Test
    fun a_provider_is_asked_again_after_a_401() =
        scenario {
            val asked = AtomicInteger()
            val rates = RatesClient(urls.rates, auth = Auth.fromProvider({ "token-${asked.incrementAndGet()}" }))
            rates.pairs()
            sandbox.inject("401")
            assertEquals(2 to 2, rates.pairs().size to asked.get())
        }

    @Test
    fun the_check_passes_a_good_store_and_names_what_a_bad_one_breaks() =
        scenario {
            checkPaymentStore(MapStore())
            val ignoresClaims =
                object : MapStore() {
                    override suspend fun insert(row: JournalRow) = synchronized(rows) { rows.putIfAbsent(row.key, row) == null }
                }
            val error = assertThrows<WalletwireException> { checkPaymentStore(ignoresClaims) }
            assertTrue(error.check == Check.STORE && "any of its claims" in error.message, error.message)
        }

    @Test
    fun a_store_that_throws_is_cancelled_or_hangs_at_any_call_never_causes_a_second_payment() =
        scenario {
            val store = MapStore()
            val payer = Payer(PaymentsClient(urls.payments), store, storeTimeout = 500.milliseconds)

            suspend fun pay(key: String) = payer.pay(key, demo.payee, "alice", "USD", BigDecimal.TEN, BigDecimal.ONE)
            val faults =
                listOf<suspend () -> Unit>({ error("the disk is full") }, { throw CancellationException() }, { awaitCancellation() })
            var paid = 0
            for (fault in faults) {
                for (failing in 1..12) {
                    val calls = AtomicInteger()
                    store.afterCall = { if (calls.incrementAndGet() == failing) fault() }
                    val error = runCatching { pay("k$paid") }.exceptionOrNull() as WalletwireException?
                    assertEquals(ErrorKind.STORAGE, error?.kind ?: ErrorKind.STORAGE)
                    assertTrue(failing > 1 || error != null)
                    store.afterCall = {}
                    assertTrue(pay("k${paid++}").paid)
                    assertEquals(paid, sandbox.transfers().toInt())
                }
            }
        }

    @Test
    fun a_listener_gets_events_until_it_is_removed_even_if_it_throws() =
        scenario {
            val events = Channel<LogEvent>(Channel.UNLIMITED)
            val rates = RatesClient(urls.rates, HttpConfig(retryDelay = 1.milliseconds))
            setLogListener({
                events.send(it)
                error("the log is broken")
            })
            sandbox.inject("503", times = 2u)
            rates.pairs()
            repeat(2) {
                val retry = events.receiveAsFlow().first { it.message.startsWith("retrying") }
                assertEquals(LogLevel.INFO to "walletwire.http", retry.level to retry.target)
            }
            setLogListener(null)
            sandbox.inject("502")
            rates.pairs()
            setLogListener({ events.send(it) })
            sandbox.inject("504")
            rates.pairs()
            assertTrue("status=504" in events.receiveAsFlow().first { it.message.startsWith("retrying") }.message)
            setLogListener(null)
        }

    @Test
    fun a_listing_has_a_total_a_record_a_preferred_rate_and_a_refusal_its_codes() =
        scenario {
            val relayer = RelayerV3Client(urls.relayerV3, perPage = 10u)
            val orders = relayer.orders()
            assertNull(orders.total)
            orders.first()
            assertEquals(120uL to null, orders.total to orders.map { it }.total)
            assertEquals(BigDecimal.TEN, RateRecord("a", START, mapOf("z" to BigDecimal.TEN, "a" to BigDecimal.ONE)).preferredRate)
            val refusal = assertThrows<WalletwireException> { relayer.ordersPage(perPage = 5000u) }.refusal
            assertEquals(RelayerErrorCode.VALIDATION_FAILED, refusal?.code)
            assertEquals(ValidationCode.VALUE_OUT_OF_RANGE, refusal?.fieldErrors?.single()?.code)
        }
}
