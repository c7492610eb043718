package walletwire

import org.junit.platform.engine.TestEngine
import org.junit.platform.engine.discovery.DiscoverySelectors.selectClass
import org.junit.platform.launcher.core.LauncherConfig
import org.junit.platform.launcher.core.LauncherDiscoveryRequestBuilder
import org.junit.platform.launcher.core.LauncherFactory
import org.junit.platform.launcher.listeners.SummaryGeneratingListener
import kotlin.system.exitProcess

/** Runs the named test classes on a device or an emulator. Before API 30, a name there cannot have a space. */
fun main(classes: Array<String>) {
    // Named here, since a dex file has no list of services.
    val engine = Class.forName("org.junit.jupiter.engine.JupiterTestEngine").getConstructor().newInstance()
    val config = LauncherConfig.builder().enableTestEngineAutoRegistration(false).addTestEngines(engine as TestEngine)
    val request = LauncherDiscoveryRequestBuilder.request().selectors(classes.map(::selectClass))
    val results = SummaryGeneratingListener()
    LauncherFactory.create(config.build()).execute(request.build(), results)
    val summary = results.summary
    summary.failures.forEach { println("${it.testIdentifier.displayName}: ${it.exception.stackTraceToString()}") }
    println("${summary.testsSucceededCount} passed, ${summary.totalFailureCount} failed")
    exitProcess(if (summary.testsSucceededCount > 0 && summary.totalFailureCount == 0L) 0 else 1)
}
