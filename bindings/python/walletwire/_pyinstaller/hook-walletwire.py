"""The native library is loaded by its path, which PyInstaller cannot tell from the imports."""

from PyInstaller.utils.hooks import collect_dynamic_libs  # type: ignore[import-untyped]

binaries = collect_dynamic_libs("walletwire")
