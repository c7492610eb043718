package walletwire

import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.async
import kotlinx.coroutines.awaitAll
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.flow.count
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.launch
import kotlinx.coroutines.withContext
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.math.BigDecimal
import java.math.BigInteger
import kotlin.time.Duration
import kotlin.time.Duration.Companion.seconds

class BehaviourTest : SandboxTest() {
    private val rates = RatesClient(urls.rates)
    private val usd = listOf("XBTUSD")

    @Test
    fun a_paged_stream_which_can_be_collected_again() =
        scenario {
            val relayer = RelayerV3Client(urls.relayerV3, perPage = 7u, verify = true)
            val orders = relayer.orders()
            assertEquals(relayer.ordersPage(perPage = 120u).records, orders.toList())
            assertEquals(120, orders.count())
            assertEquals(120, relayer.orderBook(erc20AssetData(demo.baseToken), erc20AssetData(demo.quoteToken)).count())
        }

    @Test
    fun a_history_stream() =
        scenario {
            val records = rates.history(usd, START, START.plusSeconds(7 * 86_400)).toList()
            assertEquals((0L..10_080).map { START.plusSeconds(it * 60) }, records.map { it.time })
            assertTrue(records.all { it.rates.getValue("high") - it.rates.getValue("typical") == BigDecimal("25.00") })
        }

    @Test
    fun a_payment_whose_reply_is_lost() =
        scenario {
            val payer = Payer(PaymentsClient(urls.payments), "$folder/payments.db")
            sandbox.inject("drop", "PUT")
            val lost = payer.confirm(payer.prepare("k", demo.invoice, "alice", "USD", BigDecimal.TEN), Duration.ZERO)
            assertEquals(PaymentState.UNKNOWN to ErrorKind.NETWORK, lost.state to lost.lastError?.kind)
            assertEquals(listOf(lost.id), payer.reconcile().map { it.id })
            val paid = payer.pay("k", demo.invoice, "alice", "USD", BigDecimal.TEN)
            assertEquals(Triple(PaymentState.EXECUTED, true, lost.id), Triple(paid.state, paid.proven, paid.id))
            assertEquals(listOf(paid) to 1uL, payer.list() to sandbox.transfers())
        }

    @Test
    fun a_validation_errors_fields() =
        scenario {
            val error = assertThrows<WalletwireException> { RelayerV3Client(urls.relayerV3).ordersPage(perPage = 1001u) }
            assertEquals(ErrorKind.REFUSED to "100", error.kind to error.refusal?.code)
            assertEquals(listOf(FieldError("perPage", 1004u, "Expected 1 to 1000")), error.refusal?.fieldErrors)
            assertTrue(error.message.startsWith("relayer.v3.orders failed against ${error.host}: the server answered 400"))
        }

    @Test
    fun a_bad_value_is_our_exception_never_a_crash() =
        scenario {
            val builder = OrderBuilderV3(1u, demo.exchange, wallet.address(), "0x01", MOST, "0x02", MOST, LATER)
            val calls =
                listOf<suspend () -> Unit>(
                    { xbtToSatoshis(BigDecimal(0.29), Rounding.DOWN) },
                    {
                        builder
                            .build()
                            .order
                            .copy(salt = MOST + BigInteger.ONE)
                            .hash()
                    },
                    { RelayerV3Client(urls.relayerV3).orders(makerAddress = "me").first() },
                    { HttpConfig(timeout = (-1).seconds) },
                    { RatesClient("\ud800") },
                )
            calls.forEach { assertEquals(ErrorKind.INVALID_ARGUMENT, assertThrows<WalletwireException> { it() }.kind) }
        }

    @Test
    fun cancellation_is_seen_by_the_server() =
        scenario {
            for (call in listOf<suspend () -> Unit>({ rates.info(usd) }, { rates.history(usd, START).count() })) {
                sandbox.inject("delay=600000")
                val job = launch { call() }
                untilOpenRequests(1)
                job.cancelAndJoin()
                untilOpenRequests(0)
            }
            assertEquals(START, rates.history(usd, START).first { sandbox.openRequests() == 1uL }.time)
            untilOpenRequests(0)
        }

    @Test
    fun a_hundred_concurrent_calls() =
        scenario {
            sandbox.inject("delay=1500", times = 100u)
            val nonces = (1..100).map { "$it" }
            val calls = nonces.map { async { rates.current(usd, nonce = it)[0].nonce } }
            untilOpenRequests(100)
            assertEquals(nonces, calls.awaitAll())
        }

    @Test
    fun a_caller_with_no_dispatcher_does_not_go_on_in_the_librarys_threads() =
        scenario {
            sandbox.inject("delay=200")
            withContext(Dispatchers.Unconfined) {
                RatesClient(urls.rates).pairs()
                assertTrue(Thread.currentThread().name.startsWith("DefaultDispatcher"))
            }
        }
}
