package walletwire

import kotlinx.coroutines.flow.last
import kotlinx.coroutines.flow.onEach
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.math.BigDecimal
import java.util.concurrent.ConcurrentHashMap
import kotlin.time.Duration
import kotlin.time.Duration.Companion.minutes

private class Keystore : GrantStore {
    val texts = ConcurrentHashMap<String, String>()

    override suspend fun get(name: String) = texts[name]

    override suspend fun swap(
        name: String,
        expected: String?,
        text: String,
    ) = if (expected == null) texts.putIfAbsent(name, text) == null else texts.replace(name, expected, text)
}

class OpenPaymentsTest : SandboxTest() {
    private val bank = sandbox.wallet().apply { setConsentWait(Duration.ZERO) }

    @Test
    fun it_pays_once_with_consent_and_a_lost_reply_with_the_apps_own_key_and_stores() =
        scenario {
            bank.addKey("alice", "device", wallet.ed25519PublicKey())
            val key = SigningKey.fromSigner({ wallet.signEd25519(it) }, keyId = "device")
            val client = OpenPaymentsClient(bank.address("alice"), key, grants = Keystore())
            val payer = OpenPaymentsPayer(client, MapStore())
            val prepared = payer.prepare("order-17", bank.address("bob"), BigDecimal.TEN, "USD", BigDecimal("11"))
            assertEquals(ErrorKind.CONSENT_REQUIRED, assertThrows<WalletwireException> { payer.confirm(prepared) }.kind)

            val consent = payer.requestConsent(prepared, "app:/consent")!!
            assertEquals("order-17", client.finishConsent(bank.approve(consent.url())!!))
            sandbox.inject("drop", "POST /wallet/outgoing-payments")
            assertEquals(OpenPaymentsState.UNKNOWN, payer.confirm(prepared, Duration.ZERO).state)
            bank.advanceClock(11.minutes)
            val paid = payer.reconcile().single()
            assertTrue(paid.paid && paid.amountIsCertain)
            assertEquals(BigDecimal("10.00") to 1uL, paid.receivedAmount to bank.payments())
        }

    @Test
    fun an_invoice_that_is_half_paid_under_a_budget_ends_short_and_its_watcher_sees_it_expire() =
        scenario {
            val key = SigningKey.fromPem(bank.keyPem(), keyId = "sandbox")
            val (alice, bob) = listOf("alice", "bob").map { OpenPaymentsClient(bank.address(it), key, grants = ":memory:") }
            val consent = alice.requestBudget(BigDecimal.TEN, "USD")!!
            bank.approve(consent.url())
            consent.wait()
            val invoice = bob.createInvoice(BigDecimal("3"), "USD", expiresIn = 60.minutes)
            bank.setOperator("half")
            val outcome = OpenPaymentsPayer(alice, ":memory:").pay("k", invoice.id, currency = "USD", maxSourceAmount = BigDecimal.TEN)
            assertEquals(OpenPaymentsState.ENDED_SHORT to BigDecimal("1.50"), outcome.state to outcome.receivedAmount)
            val last = bob.watchInvoice(invoice.id).onEach { bank.advanceClock(61.minutes) }.last()
            assertEquals(InvoiceStage.EXPIRED to false, last.stage to last.paid)
            assertEquals(Amount(300u, "USD", 2u), invoice.incomingAmount)
        }
}
