// Passes the JVM's proxy properties on to Rust. Android keeps them equal to the current network's proxy.

package walletwire

@Volatile private var passedOn = emptyMap<String, String>()

/** Called before each request, since Android changes the properties with no notice to a library. */
internal fun followSystemProxies() {
    val settings = proxySettings(System::getProperty)
    if (settings != passedOn) {
        setSystemProxies(settings)
        passedOn = settings
    }
}

/** The properties, as the proxy variables would say the same. */
internal fun proxySettings(property: (String) -> String?): Map<String, String> =
    buildMap {
        for ((variable, prefix, scheme, defaultPort) in KINDS) {
            val host = property("${prefix}Host")?.takeIf { it.isNotBlank() } ?: continue
            val bracketed = if (':' in host && '[' !in host) "[$host]" else host
            put(variable, "$scheme://$bracketed:${property("${prefix}Port") ?: defaultPort}")
        }
        if (isNotEmpty()) property("http.nonProxyHosts")?.let { put("NO_PROXY", it.replace("*.", ".").replace('|', ',')) }
    }

private val KINDS =
    listOf(
        listOf("HTTP_PROXY", "http.proxy", "http", "80"),
        listOf("HTTPS_PROXY", "https.proxy", "http", "443"),
        listOf("ALL_PROXY", "socksProxy", "socks5h", "1080"),
    )
