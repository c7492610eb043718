package walletwire

import example.Order
import example.Services
import example.Vault
import example.WalletViewModel
import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.cancelChildren
import kotlinx.coroutines.flow.first
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import java.math.BigDecimal
import java.util.concurrent.ConcurrentHashMap
import kotlin.time.Duration
import kotlin.time.Duration.Companion.minutes

/** Runs the view model in docs/kotlin.md. */
class WalletScreenTest : SandboxTest() {
    private val bank = sandbox.wallet().apply { setConsentWait(Duration.ZERO) }
    private val order = Order("order-17", bank.address("bob"), BigDecimal("2.50"))

    private val vault =
        object : Vault {
            private val texts = ConcurrentHashMap<String, String>()

            override fun read(name: String) = texts[name]

            override fun write(
                name: String,
                text: String,
            ) = texts.set(name, text)
        }

    private fun CoroutineScope.launchApp(): WalletViewModel {
        val app = Services(urls.rates, bank.address("alice"), bank.keyPem(), "sandbox", vault, "$folder")
        val model = WalletViewModel(this, app.config, app.feed, app.client, app.payer, { 100_000_000 }, { order })
        return model.apply { onForeground() }
    }

    @Test
    fun it_pays_once_though_the_app_is_killed_at_the_consent_page_and_again_in_mid_payment() =
        scenario {
            val first = launchApp()
            assertTrue(first.screen.first { it.balance != null }.balance!! > BigDecimal(1000))
            first.review(order).join()
            assertEquals(
                BigDecimal("2.60"),
                first.screen.value.toConfirm
                    ?.sourceAmount(),
            )
            first.confirm().join()
            val callback = bank.approve(first.screen.value.pageToOpen!!)!!
            coroutineContext.cancelChildren()

            bank.setOperator("wait")
            launchApp().onConsentCallback(callback)
            while (bank.payments() == 0uL) kotlinx.coroutines.delay(5)
            coroutineContext.cancelChildren()

            bank.setOperator("fund=0")
            bank.advanceClock(11.minutes)
            val third = launchApp()
            third.screen.first { it.payments.singleOrNull()?.paid == true }
            third.onConsentCallback(callback).join()
            assertEquals(1uL to null, bank.payments() to third.screen.value.error)
            third.onBackground()
        }

    @Test
    fun a_network_change_gets_a_stuck_balance_going() =
        scenario {
            sandbox.inject("delay=600000", "GET /rates")
            val app = launchApp()
            untilOpenRequests(1)
            app.onNetworkChanged()
            assertEquals(null, app.screen.first { it.balance != null }.error)
            app.onBackground()
        }
}
