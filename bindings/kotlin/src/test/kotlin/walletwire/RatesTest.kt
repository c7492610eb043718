package walletwire

import kotlinx.coroutines.flow.last
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.math.BigDecimal
import java.math.BigInteger
import java.math.RoundingMode

class RatesTest : SandboxTest() {
    @Test
    fun a_cache_shows_its_progress_and_its_holes() =
        scenario {
            val cache = HistoryCache("$folder/rates", RateSource.bip171(RatesClient(urls.rates)))
            val (hole, later) = listOf(2L, 3L).map { START.plusSeconds(it * 86_400) }
            assertEquals(1441uL, cache.syncWithProgress("BTC/USD", START, START).last().added)
            cache.sync("btcusd", later, later)
            assertEquals(listOf(START, later), cache.coverage("XBTUSD").map { it.start })
            val found = cache.ratesAt("btc-usd", listOf(later, hole, START.plusSeconds(59)))
            assertEquals(listOf(later, null, START), found.map { it?.time })
        }

    @Test
    fun transfers_are_valued_with_progress_and_a_reason_for_each_that_is_not() =
        scenario {
            val history = PriceHistory(listOf(RateSource.bip171(RatesClient(urls.prices))), via = listOf("USD"))
            val rate = history.rateAt("ETH/CHF", START.plusSeconds(59))
            assertEquals(listOf("ETH/USD", "USD/CHF"), rate.legs.map { it.pair })

            val amount = BigDecimal("-123456789012.123456789012345678")
            val transfers = listOf(Transfer("ETH", amount, START), Transfer("NOPE", amount, START))
            var done = 0uL
            val (known, unknown) = history.value(transfers, "CHF", places = 2u, progress = { done = it.done })
            val product = amount * rate.legs[0].rate * rate.legs[1].rate
            assertEquals(product.setScale(2, RoundingMode.HALF_EVEN), known.value)
            assertEquals(ErrorKind.NO_RATE, unknown.reason?.kind)
            assertEquals(2uL, done)
        }

    @Test
    fun a_token_is_priced_in_its_base_units() =
        scenario {
            val bitcoin = RateFeed.failover(listOf(RateSource.bip171(RatesClient(urls.rates)))).rate("btc-usd")
            val ether = bitcoin.copy(pair = "ETH/USD", rate = BigDecimal(2000), asset = null)
            assertEquals(BigInteger.TEN.pow(21), ether.toBaseUnits(BigDecimal(2_000_000), 18u, Rounding.EXACT))
            assertEquals(BigDecimal("2315.84"), ether.valueOf(MOST, 77u, 2u, Rounding.DOWN))
            assertEquals("pair", assertThrows<WalletwireException> { ether.toSatoshis(BigDecimal.ONE, Rounding.UP) }.argument)
            assertEquals("ETHXBT", RatePair.parse("eth/btc").name)
            val coingecko = RateSource.coingecko(urls.payments, assets = mapOf("PEPE" to "pepe"))
            assertTrue(coingecko.reach("PEPE/USD").flatCost)
            assertEquals(ErrorKind.NO_RATE, assertThrows<WalletwireException> { coingecko.reach("FOO/USD") }.kind)
        }
}
