package walletwire

import kotlinx.coroutines.delay
import kotlinx.coroutines.flow.count
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.last
import kotlinx.coroutines.flow.produceIn
import kotlinx.coroutines.flow.single
import kotlinx.coroutines.flow.take
import kotlinx.coroutines.flow.toList
import org.junit.jupiter.api.Assertions.assertEquals
import org.junit.jupiter.api.Assertions.assertFalse
import org.junit.jupiter.api.Assertions.assertNull
import org.junit.jupiter.api.Assertions.assertTrue
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.assertThrows
import java.math.BigDecimal
import java.math.BigInteger
import java.util.UUID
import kotlin.time.Duration
import kotlin.time.Duration.Companion.milliseconds
import kotlin.time.Duration.Companion.seconds

class EndpointsTest : SandboxTest() {
    @Test
    fun rates() =
        scenario {
            val rates = RatesClient(urls.rates, HttpConfig(timeout = Duration.INFINITE), Auth.bearer("t"))
            assertEquals(listOf("XBTUSD"), rates.pairs(quote = listOf("USD")).map { it.pair })
            val info = rates.info(listOf("XBTUSD")).single()
            assertEquals("$5.10" to 1.seconds, info.format(BigDecimal("5.1")) to info.minPoll)
            assertEquals(setOf("high"), rates.current(listOf("XBTUSD"), types = listOf("high"))[0].rates.keys)
            assertNull(rates.longPoll(listOf("XBTUSD"), 50.milliseconds, below = BigDecimal.ONE))
            assertEquals("XBTUSD", rates.alert("XBTUSD", above = BigDecimal.ONE).pair)
            val (first, second) = rates.watch("XBTUSD", interval = Duration.ZERO).take(2).toList()
            assertTrue(first.time < second.time)
        }

    @Test
    fun the_feed_and_the_cache() =
        scenario {
            val source = RateSource.bip171(RatesClient(urls.rates))
            val rate = RateFeed.failover(listOf(RateSource.kraken(urls.payments), source)).rate("XBTUSD")
            assertEquals(listOf(source.name()) to ErrorKind.REFUSED, rate.sources to rate.failures.single().kind)
            assertFalse(FeedRate.fromJson(rate.toJson()).isStale())
            assertEquals(
                "rate_age",
                assertThrows<WalletwireException> { rate.copy(time = START).toSatoshis(BigDecimal.ONE, Rounding.UP) }.check,
            )
            val cache = HistoryCache("$folder/rates", source)
            assertEquals(1441uL, cache.sync("XBTUSD", START, START))
            assertEquals(START, cache.rateAt("XBTUSD", START.plusSeconds(59))?.time)
        }

    @Test
    fun relayer_v3_with_the_largest_integer() =
        scenario {
            val relayer = RelayerV3Client(urls.relayerV3)
            val (base, quote) = listOf(demo.baseToken, demo.quoteToken).map(::erc20AssetData)
            assertEquals(
                MOST,
                relayer
                    .assetPairs()
                    .single()
                    .assetA.maxAmount,
            )
            assertEquals(1uL, relayer.assetPairsPage(assetDataA = quote).total)
            assertEquals(relayer.feeRecipientsPage().records, listOf(relayer.feeRecipients().single()))
            assertEquals(60uL, relayer.orderBookPage(base, quote).asks.total)
            val builder = OrderBuilderV3(1337u, demo.exchange, wallet.address(), base, MOST, quote, BigInteger.ONE, LATER)
            assertEquals(BigInteger.TEN.pow(15), relayer.orderConfig(builder.configRequest()).takerFee)

            val unsigned = relayer.prepareOrder(builder)
            val order = unsigned.withSignature(wallet.signHash(unsigned.hash()))
            assertNull(relayer.order(order.hash()))
            val updates = relayer.watchOrders(makerAddress = wallet.address()).produceIn(this)
            assertTrue(updates.receive().resync)
            // The protocol does not acknowledge a subscription.
            delay(500)
            val record = relayer.order(relayer.submit(order))
            assertEquals(listOf(record), updates.receive().records)
            updates.cancel()
            assertEquals(order to MOST, record?.order to record?.order?.makerAssetAmount)
            assertEquals(SignatureCheck.VALID, OrderV3.fromJson(order.toJson()).verify())
            assertEquals(order.hash(), mergeBooks(listOf(relayer), base, quote).asks[0].hash)
            assertEquals(base, encodeAssetData(decodeAssetData(base)))
        }

    @Test
    fun relayer_v0() =
        scenario {
            val relayer = RelayerV0Client(urls.relayerV0)
            val (base, quote) = demo.baseToken to demo.quoteToken
            assertEquals(relayer.tokenPairsPage().records, listOf(relayer.tokenPairs(tokenA = base).single()))
            assertEquals(120, relayer.orderBook(base, quote).count())
            assertEquals(
                3,
                relayer
                    .orderBookPage(base, quote, perPage = 3u)
                    .bids.records.size,
            )
            val builder = OrderBuilderV0(demo.exchange, wallet.address(), base, MOST, quote, BigInteger.ONE, LATER)
            assertEquals(BigInteger.TEN.pow(15), relayer.fees(builder.feesRequest()).takerFee)
            val unsigned = relayer.prepareOrder(builder)
            val order = unsigned.withSignature(wallet.signMessage(unsigned.hash()))
            assertEquals(order, relayer.order(relayer.submit(order)))
            assertEquals(order, relayer.orders(maker = wallet.address()).single())
            assertEquals(order, relayer.ordersPage(page = 2u).records.last())
            assertEquals(
                order,
                relayer
                    .watchBook(base, quote, limit = 1u)
                    .first { it.snapshot }
                    .entries[1]
                    .order,
            )
        }

    @Test
    fun payments_with_the_smallest_amount() =
        scenario {
            val (client, least) = PaymentsClient(urls.payments) to BigDecimal("0.00000001")
            assertEquals(BigDecimal("0.000000009"), client.quote(client.query(demo.payee).account, least).sourceAmount)
            val (setup, id) = client.setup(demo.payee, "alice", least) to UUID.randomUUID().toString()
            assertEquals(least to "pending", setup.destinationAmount to client.execute(id, setup).status)
            val payment = client.watch(id).last()
            assertEquals(payment, client.status(id))
            assertEquals(ProofCheck.MATCH, verifyFulfillment(setup.condition, payment.fulfillment!!))
            assertEquals(least to 1L, satoshisToXbt(1) to xbtToSatoshis(least, Rounding.EXACT))
        }

    @Test
    fun routing() =
        scenario {
            val routing = RoutingClient(urls.routing)
            assertEquals(
                true,
                routing
                    .providers("ipfs://${demo.cid}", protocols = listOf("0x0910"))
                    .single()
                    .graphsync
                    ?.verifiedDeal,
            )
            assertEquals(
                1,
                routing
                    .peers(demo.peerId, addrs = listOf("tcp"))
                    .single()
                    .addrs.size,
            )
            assertEquals(demo.peerId, routing.closestPeers(demo.peerId).first().id)

            val unsigned = UnsignedIpnsRecord("/ipfs/${demo.cid}", ULong.MAX_VALUE, LATER)
            val record = unsigned.withSignature("ed25519", wallet.ed25519PublicKey(), wallet.signEd25519(unsigned.bytesToSign()))
            assertNull(routing.getIpns(record.name))
            routing.putIpns(record)
            val reader = MultiRoutingClient(listOf(RoutingClient(urls.routing)))
            assertEquals(setOf(record), setOf(record, reader.getIpns(ipnsName(record.name))))
            assertEquals(ULong.MAX_VALUE, IpnsRecord.verify(record.name, record.bytes).sequence)
        }
}
