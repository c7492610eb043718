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

    @Test
    fun a_wallet_screen_shows_replaces_and_ends_one_users_budgets() =
        scenario {
            val keystore = Keystore()
            val journal = MapStore()

            fun clientOf(user: String) =
                OpenPaymentsClient(bank.address("shop"), bank.key(), grants = keystore, userWallet = bank.address("ann"), user = user)

            suspend fun allow(consent: Consent?) {
                bank.approve(consent!!.url())
                consent.wait()
            }

            val ann = clientOf("ann")
            val payer = OpenPaymentsPayer(ann, journal)
            allow(ann.requestBudget(BigDecimal("50"), "USD", interval = "R/2026-01-01T00:00:00Z/P1M"))
            val link = ann.readPaymentLink("https://shop.example/pay?merchantWA=" + bank.address("bob"))
            assertEquals(BigDecimal("0.11"), payer.minimumSourceAmount(link.receiver))
            val tip = payer.pay("tip", link.receiver, currency = link.currency, sourceAmount = BigDecimal("2"))
            assertEquals(BigDecimal("1.90") to "ann", tip.receivedAmount to tip.user)
            val budget = ann.budgets().single()
            assertEquals(BigDecimal("48.00"), budget.room)
            assertTrue(budget.resetsAt!! > tip.createdAt)

            val ben = OpenPaymentsPayer(clientOf("ben"), journal)
            assertEquals(emptyList<OpenPaymentsOutcome>(), ben.list())
            assertEquals(listOf("tip"), ben.listForAllUsers().map { it.key })

            allow(ann.requestBudget(BigDecimal("5"), "USD", replaces = budget.id))
            allow(payer.requestConsent(payer.prepare("dinner", link.receiver, BigDecimal("20"), "USD", BigDecimal("21"))))
            assertEquals("dinner", payer.approved().single().key())
            ann.revokeBudget(ann.budgets().single().id)
            assertEquals(0u, ann.keepBudgetsAlive())
            assertTrue(ann.signOut().walletWasTold)
            assertTrue(payer.approved().isEmpty())
        }
}
