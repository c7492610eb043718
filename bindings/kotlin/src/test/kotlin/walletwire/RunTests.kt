package walletwire

import org.junit.platform.engine.discovery.DiscoverySelectors.selectClass
import org.junit.platform.launcher.core.LauncherConfig
import org.junit.platform.launcher.core.LauncherDiscoveryRequestBuilder
import org.junit.platform.launcher.core.LauncherFactory
import org.junit.platform.launcher.listeners.SummaryGeneratingListener
import kotlin.system.exitProcess

/** Runs the named test classes where Maven cannot: on a device, or under an emulator. */
fun main(classes: Array<String>) {
    // Named here, since a dex file has no list of services.
    val engine = Class.forName("org.junit.jupiter.engine.JupiterTestEngine").getConstructor().newInstance()
    val config =
        LauncherConfig
            .builder()
            .enableTestEngineAutoRegistration(
                false,
            ).addTestEngines(engine as org.junit.platform.engine.TestEngine)
    val results = SummaryGeneratingListener()
    LauncherFactory
        .create(
            config.build(),
        ).execute(LauncherDiscoveryRequestBuilder.request().selectors(classes.map(::selectClass)).build(), results)
    val summary = results.summary
    summary.failures.forEach { println("${it.testIdentifier.displayName}: ${it.exception.stackTraceToString()}") }
    println("${summary.testsSucceededCount} passed, ${summary.totalFailureCount} failed")
    exitProcess(if (summary.testsSucceededCount > 0 && summary.totalFailureCount == 0L) 0 else 1)
}
