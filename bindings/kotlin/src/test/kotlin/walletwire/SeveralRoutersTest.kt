package walletwire

import kotlinx.coroutines.flow.toList
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test

class SeveralRoutersTest : SandboxTest() {
    @Test
    fun a_router_that_fails_is_reported_and_never_taken_for_an_empty_one() =
        scenario {
            Sandbox.start().use { refusing ->
                refusing.inject("403", times = 100u)
                val routers = MultiRoutingClient(listOf(RoutingClient(urls.routing), RoutingClient(refusing.urls().routing)))
                val providers = routers.providersReport(demo.cid, protocols = listOf("0x0910"))
                val name = routers.getIpnsReport(demo.peerId)
                assertEquals(1, providers.records.size)
                assertEquals(demo.peerId, name.record?.name)
                for (failures in listOf(providers.failures, name.failures, routers.peersReport(demo.peerId).failures)) {
                    val (router, error) = failures.single()
                    assertTrue(router.startsWith(refusing.urls().routing))
                    assertEquals(403, error.refusal?.status?.toInt())
                }
                val error = runCatching { routers.providers("bafkqaaa").toList() }.exceptionOrNull()
                assertTrue("1 of 2 routers failed" in error?.message.orEmpty())
            }
        }
}
