package walletwire

import kotlinx.coroutines.flow.toList
import org.junit.jupiter.api.Assertions.assertArrayEquals
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.io.File
import kotlin.random.Random

class ContentTest : SandboxTest() {
    @Test
    fun a_file_is_fetched_streamed_listed_and_saved_and_a_lie_is_refused() =
        scenario {
            val picture = Random(1).nextBytes(600_000)
            val root = sandbox.content().addDirectory(mapOf("art/1.png" to picture)).removePrefix("ipfs://")
            val client = ContentClient(listOf(urls.content), dns = { listOf("dnslink=/ipfs/$root/art") })
            val uri = "ipns://art.example/1.png"
            assertEquals("/ipfs/$root/art/1.png", client.resolve(uri))
            assertArrayEquals(picture, client.fetch(uri))
            assertArrayEquals(picture.copyOfRange(5, 8), client.fetch(uri, offset = 5u, length = 3u))
            assertArrayEquals(picture, client.stream(uri).toList().reduce(ByteArray::plus))
            assertEquals(listOf("art"), client.list(root).toList().map { it.name })

            var done = 0uL
            client.save(uri, "$folder/1.png") { done = it.done }
            assertEquals(600_000uL, done)
            assertArrayEquals(picture, File(folder, "1.png").readBytes())

            assertEquals(ErrorKind.NOT_FOUND, assertThrows<WalletwireException> { client.fetch("$root/2.png") }.kind)
            sandbox.inject("corrupt", "GET /ipfs/")
            assertEquals(Check.BLOCK_HASH, assertThrows<WalletwireException> { client.fetch(uri) }.check)
        }
}
