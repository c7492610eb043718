//! Makes a call from Python cheaper: fewer turns of the event loop, and fewer trips through ctypes.

use anyhow::Result;

use crate::source::Source;

pub(crate) fn adapt(source: &mut Source) -> Result<()> {
    waiting(source)?;
    buffers(source)
}

/// The poll that finds the result answers at once, and needs no turn of the loop. Every call still yields one, or a
/// stream that is always ready would keep the loop to itself.
fn waiting(source: &mut Source) -> Result<()> {
    source.replace("    eventloop.call_soon_threadsafe(", "    _calls.call_soon(eventloop, ")?;
    source.replace("        # Loop and poll until", "        poll_code = None\n        # Loop and poll until")?;
    source.replace(
        "            poll_code = await future\n",
        "            if poll_code is None and future.done():
                await asyncio.sleep(0)
            poll_code = await future\n",
    )
}

/// uniffi copies each field in or out of Rust's memory by itself. Here a whole value is copied once.
fn buffers(source: &mut Source) -> Result<()> {
    source.rewrite(
        r"^    def __init__\(self\):\n        self.rbuf = (?:.*\n)*?(    def write_i8)",
        "    def __init__(self):
        self.data = bytearray()

    def finalize(self):
        rbuf = _UniffiRustBuffer.alloc(len(self.data))
        rbuf.len = len(self.data)
        ctypes.memmove(rbuf.data, bytes(self.data), rbuf.len)
        return rbuf

    def discard(self):
        pass

    def _pack_into(self, size, format, value):
        self.data += struct.pack(format, value)

    def write(self, value):
        self.data += value

$1",
    )?;
    source.replace(
        "        with _UniffiRustBuffer.alloc_with_builder() as builder:
            cls.write(value, builder)
            return builder.finalize()\n",
        "        builder = _UniffiRustBufferBuilder()
        cls.write(value, builder)
        return builder.finalize()\n",
    )?;
    source.replace("return cls(buf.data, buf.len)", "return cls(buf.data[:buf.len], buf.len)")
}
