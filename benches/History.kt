// The Kotlin side of `scripts/bench`. Arguments: `walletwire` or `okhttp`, and the URL.

import com.google.gson.Gson
import kotlinx.coroutines.flow.count
import okhttp3.OkHttpClient
import okhttp3.Request
import walletwire.RatesClient
import java.math.BigDecimal
import java.time.Instant
import kotlin.system.exitProcess
import kotlin.time.DurationUnit
import kotlin.time.measureTimedValue

class Rate(
    val cp: String,
    val time: Double,
    val rates: Map<String, BigDecimal>,
)

private val http by lazy { OkHttpClient() }

private fun countWithOkHttp(url: String): Int =
    http.newCall(Request.Builder().url(url).build()).execute().use { response ->
        val adapter = Gson().getAdapter(Rate::class.java)
        generateSequence(response.body.source()::readUtf8Line)
            .map { adapter.fromJson(it) }
            .count { Instant.ofEpochMilli((it.time * 1000).toLong()) > Instant.EPOCH }
    }

suspend fun main(arguments: Array<String>) {
    val (contender, url) = arguments
    val history by lazy { RatesClient(url).history(listOf("XBTUSD"), Instant.EPOCH) }

    suspend fun work() = if (contender == "okhttp") countWithOkHttp(url) else history.count()
    work()
    val (count, time) = measureTimedValue { work() }
    println("""{"count": $count, "seconds": ${time.toDouble(DurationUnit.SECONDS)}}""")
    // OkHttp's idle threads would keep the process for a minute.
    exitProcess(0)
}
