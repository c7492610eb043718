package walletwire

import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertFalse
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import java.math.BigDecimal
import kotlin.time.Duration

class PaymentsTest : SandboxTest() {
    private suspend fun Payer.payBob(
        key: String,
        wait: Duration? = null,
    ) = pay(key, demo.payee, "alice", "USD", BigDecimal.TEN, BigDecimal.ONE, wait = wait)

    @Test
    fun payments_outlive_a_token_and_an_address_and_are_listed_in_pages() =
        scenario {
            val old = PaymentsClient(urls.payments, auth = Auth.bearer("old"))
            sandbox.inject("503", "PUT", 2u)
            assertFalse(Payer(old, "$folder/journal", account = "alice").payBob("named", Duration.ZERO).paid)
            assertFalse(Payer(old, "$folder/journal").payBob("unnamed", Duration.ZERO).paid)

            val new = PaymentsClient(urls.payments.replace("127.0.0.1", "localhost"), auth = Auth.bearer("new"))
            val payer = Payer(new, "$folder/journal", account = "alice", previousUrls = listOf(urls.payments))
            assertEquals(ErrorKind.CONFLICT, payer.payBob("unnamed", Duration.ZERO).lastError?.kind)
            payer.adoptPayment("unnamed")
            assertTrue(payer.payBob("named").paid && payer.payBob("unnamed").paid)
            val pages = listOf(payer.list(limit = 1u, newestFirst = true), payer.list(after = "unnamed", newestFirst = true))
            assertEquals(listOf("unnamed", "named") to 2uL, pages.map { it.single().key } to sandbox.transfers())
        }
}
