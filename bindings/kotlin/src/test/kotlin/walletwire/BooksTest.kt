package walletwire

import kotlinx.coroutines.flow.first
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertFalse
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.math.BigDecimal
import kotlin.time.Duration

class BooksTest : SandboxTest() {
    private val bank = sandbox.wallet().apply { setConsentWait(Duration.ZERO) }
    private val approve =
        PayoutReviewer { plan ->
            plan.consentUrl?.let { bank.approve(it) }
            true
        }

    private fun client(name: String) = OpenPaymentsClient(bank.address(name), bank.key(), grants = ":memory:")

    private fun payment(
        key: String,
        receiver: String,
        amount: Int,
    ) = PayRequest(key, receiver, "USD", BigDecimal(amount), maxSourceAmount = BigDecimal(amount + 1))

    @Test
    fun a_month_of_gifts_wages_and_a_refund_adds_up_to_the_wallets_totals() =
        scenario {
            val shop = client("shop")
            val payer = OpenPaymentsPayer(shop, ":memory:")
            val invoice = shop.createInvoice(currency = "USD", key = "gift", metadata = mapOf("donor" to "1"))
            assertEquals(mapOf("donor" to "1"), invoice.metadataText())
            val gifts = listOf(payment("invoice", invoice.id, 25), payment("straight", bank.address("shop"), 4))
            assertTrue(OpenPaymentsPayer(client("alice"), ":memory:").payMany(gifts, approve).paid)

            val first = shop.watchInvoices().first()
            assertTrue(first.isPartial)
            val consent = shop.requestIncomeAccess()!!
            bank.approve(consent.url())
            consent.wait()
            assertEquals(BigDecimal("4.00"), shop.watchInvoices(first.cursor).first().newlyReceived)

            var paid = 0uL
            val refund = payment("refund", bank.address("alice"), 5).copy(refundOf = invoice.id)
            payer.payMany(listOf(payment("wage", bank.address("ann"), 10), refund), approve, { paid = it.paid })
            assertEquals(2uL, paid)
            val tooMuch =
                assertThrows<WalletwireException> {
                    payer.prepare("more", bank.address("alice"), BigDecimal(21), "USD", BigDecimal(22), refundOf = invoice.id)
                }
            assertEquals(Check.REFUNDABLE, tooMuch.check)

            val statement = payer.statement(START, LATER, listOf(Arrival(first.id, first.receivedAmount, first.seenAt)))
            assertFalse(statement.isPartial)
            assertEquals(bank.received("shop"), statement.totalIn)
            assertEquals(bank.charged("shop"), statement.totalOut)
            assertEquals(statement.lines.map { it.amount }, statement.transfers().map { it.amount })
        }
}
