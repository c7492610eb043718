//! One exception class, Kotlin's own durations, and none of uniffi's machinery in the public API.

use anyhow::Result;
use regex::Captures;
use uniffi_bindgen::ComponentInterface;

use crate::source::{CODE_LINE, Source, camel, pattern, snake};
use crate::{STATIC_METHODS, error_kinds};

pub(crate) fn adapt(source: &mut Source, _: &ComponentInterface) -> Result<()> {
    source.rewrite("^public typealias FfiConverter", "internal typealias FfiConverter")?;
    source.inline_aliases(r"^public typealias (\w+) = (.*)\n", CODE_LINE)?;
    durations(source)?;
    errors(source)?;
    resume_off_rusts_threads(source)?;
    static_methods(source)?;
    // A data class compares a `ByteArray` by identity.
    add_to_record(
        source,
        "IpnsRecord",
        "    private fun content() = listOf(name, value, sequence, ttl, expiresAt, bytes.asList())
    override fun equals(other: Any?): Boolean = other is IpnsRecord && content() == other.content()
    override fun hashCode(): Int = content().hashCode()
    companion object",
    )?;
    fold_interfaces(source)?;
    source.0 += &error_kinds::kotlin()?;
    hide_machinery(source)
}

/// Members of the companion, since an extension would need an import of its own.
fn static_methods(source: &mut Source) -> Result<()> {
    for (record, method) in STATIC_METHODS {
        let (name, mut function) = (camel(&format!("{}_{method}", snake(record))), String::new());
        let declaration = format!(r"^( +/\*\*\n(?: +\*.*\n)*? +\*/\n.* fun )`{name}`(\(.*\n(?:.*\n)*?    \}}\n)");
        source.rewrite(&declaration, |found: &Captures<'_>| {
            function = format!("{}{}{}", &found[1], camel(method), &found[2]);
            ""
        })?;
        add_to_record(source, record, &format!("    companion object {{\n{function}    }}"))?;
    }
    Ok(())
}

/// Puts `members` in place of the line that opens the record's companion, keeping the rest of that line.
fn add_to_record(source: &mut Source, record: &str, members: &str) -> Result<()> {
    let before_companion = format!(r"^(data class {record} \(\n(?:.*\n)*?)    companion object");
    source.rewrite(&before_companion, |found: &Captures<'_>| format!("{}{members}", &found[1]))
}

/// With no dispatcher, as in `suspend fun main`, the caller's code would go on in the Rust thread that woke it.
fn resume_off_rusts_threads(source: &mut Source) -> Result<()> {
    source.rewrite(
        r"^    try \{\n(        do \{\n(?:.*\n)*?)        return (liftFunc\(\n.*\n        \))",
        "    try {\n        return kotlinx.coroutines.withContext(kotlinx.coroutines.Dispatchers.Default) {\n$1        $2 }",
    )
}

fn durations(source: &mut Source) -> Result<()> {
    source.rewrite(
        r"^public object FfiConverterDuration: .*\n(?:(?: .*)?\n)*\}",
        "internal object FfiConverterDuration: FfiConverterRustBuffer<kotlin.time.Duration> {
    override fun read(buf: ByteBuffer) = readDuration(buf)
    override fun allocationSize(value: kotlin.time.Duration) = 12UL
    override fun write(value: kotlin.time.Duration, buf: ByteBuffer) = writeDuration(value, buf)
}",
    )?;
    source.rewrite(r"java\.time\.Duration([^.])", "kotlin.time.Duration$1")
}

fn errors(source: &mut Source) -> Result<()> {
    source.rewrite(r"^data class (WalletwireError \(\n(?:.*\n)*?\))\{", |found: &Captures<'_>| {
        format!("class {} : kotlin.Exception() {{", found[1].replace("val `message`", "override val `message`"))
    })?;
    source.rewrite(
        r"throw errorHandler\.lift\((.*)\)$",
        "throw errorHandler.lift($1).let { (it as? Failure.Raised)?.error ?: it }",
    )?;
    source.replace("throw InternalException(", "throw WalletwireError(\"internal\", ")?;
    source.replace("@Throws(Failure::class)", "@Throws(WalletwireError::class)")?;
    source.rewrite(
        r"throw IllegalStateException\((.*has already been destroyed.*)\)",
        "throw WalletwireError(\"cancelled\", $1)",
    )?;
    source.replace(
        "encode(CharBuffer.wrap(value))",
        "runCatching { encode(CharBuffer.wrap(value)) }
                .getOrElse { throw WalletwireError(\"invalid_argument\", \"invalid text: it holds a lone surrogate\") }",
    )?;
    source.replace("WalletwireError", "WalletwireException")
}

/// Moves each interface's default arguments into its class and drops it, since an interface could never gain a method.
fn fold_interfaces(source: &mut Source) -> Result<()> {
    let declaration = pattern(r"^    (?:suspend )?fun (`\w+`\(.*\))");
    let mut signatures = Vec::new();
    source.rewrite(
        r"^(?:/\*\*\n(?: \*.*\n)*? \*/\n)?public interface (\w+)Interface \{\n((?:(?: .*)?\n)*)\}\n",
        |found: &Captures<'_>| {
            let methods: Vec<String> =
                declaration.captures_iter(&found[2]).map(|method| method[1].to_owned()).collect();
            signatures.push((found[1].to_owned(), methods));
            ""
        },
    )?;
    for (class, methods) in signatures {
        let header = format!(r"^open class {class}: Disposable, AutoCloseable, {class}Interface\n");
        source.rewrite(
            &format!(r"{header}((?:.*\n)*?)(/\*\*\n \* @suppress\n \*/\npublic object FfiConverterType{class}:)"),
            |found: &Captures<'_>| {
                let body = pattern(r"override ((?:suspend )?fun )(`\w+`)\(.*?\)").replace_all(
                    &found[1],
                    |method: &Captures<'_>| {
                        let signature = methods.iter().find(|signature| signature.starts_with(&method[2]));
                        signature.map_or_else(|| method[0].to_owned(), |signature| format!("{}{signature}", &method[1]))
                    },
                );
                format!(
                    "class {class}: AutoCloseable\n{}{}",
                    body.replace("override fun destroy()", "private fun destroy()"),
                    &found[2]
                )
            },
        )?;
    }
    Ok(())
}

fn hide_machinery(source: &mut Source) -> Result<()> {
    let machinery =
        "RustBuffer|FfiConverter\\w*|InternalException|Uniffi\\w+|Disposable|NoHandle|StreamHandle|PackedRates|Failure";
    source.rewrite(
        &format!(r"^(?:public )?((?:open |sealed |data )?(?:class|interface|object) (?:{machinery})\b)"),
        "internal $1",
    )?;
    source.rewrite(r"^(?:public )?(fun uniffiEnsureInitialized|inline fun <T : Disposable)", "internal $1")?;
    source.rewrite(
        r"^    (constructor\((?:withHandle|noHandle)|fun uniffiCloneHandle|val uniffiIsDestroyed)",
        "    internal $1",
    )?;
    source.rewrite(r"^    protected val ", "    private val ")?;
    source.replace("fun `internalShutdown`", "internal fun `internalShutdown`")
}
