package walletwire

import kotlinx.coroutines.flow.produceIn
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test

class TransportTest : SandboxTest() {
    @Test
    fun a_network_change_reconnects_a_subscription() =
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
    fun the_systems_proxy_applies_except_to_the_hosts_that_it_leaves_out() =
        scenario {
            val (host, port) = urls.rates.split('/')[2].split(':')
            val properties = mapOf("http.proxyHost" to host, "http.proxyPort" to port, "http.nonProxyHosts" to "a.invalid|*.b.invalid")

            // With `requireProxy`, no request can leave this machine. The sandbox answers whatever host is named.
            suspend fun ask(host: String) = runCatching { RatesClient("http://$host/rates", HttpConfig(requireProxy = true)).pairs().size }
            properties.forEach(System::setProperty)
            val answers = listOf("rates.invalid", "x.b.invalid").map { ask(it) }
            properties.keys.forEach(System::clearProperty)
            val outcomes = (answers + ask("rates.invalid")).map { it.getOrNull() ?: (it.exceptionOrNull() as WalletwireException).argument }
            assertEquals(listOf(2, "proxy", "proxy"), outcomes)
        }

    @Test
    fun a_required_proxy_refuses_a_direct_connection() =
        scenario {
            val client = RatesClient(urls.rates, config = HttpConfig(requireProxy = true))
            assertTrue("`require_proxy` is set" in runCatching { client.pairs() }.exceptionOrNull().toString())
        }
}
