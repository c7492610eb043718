package walletwire

import kotlinx.coroutines.flow.produceIn
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test

class TransportTest : SandboxTest() {
    @Test
    fun `a network change reconnects a subscription`() =
        scenario {
            val config = HttpConfig()
            val updates = RelayerV3Client(urls.relayerV3, config = config).watchOrders().produceIn(this)
            assertEquals(null, updates.receive().interruption)
            config.networkChanged()
            assertTrue("network changed" in updates.receive().interruption.toString())
            assertTrue(updates.receive().resync)
            updates.cancel()
        }

    @Test
    fun `a required proxy refuses a direct connection`() =
        scenario {
            val client = RatesClient(urls.rates, config = HttpConfig(requireProxy = true))
            assertTrue("`require_proxy` is set" in runCatching { client.pairs() }.exceptionOrNull().toString())
        }
}
