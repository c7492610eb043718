"""Compares a language's public API with its listing in `api/`. Build that language's package, or rustdoc, first.

Usage: python scripts/listing rust|python|kotlin|swift [--write]

A line that is removed or changed is a break, unless the change only appends optional arguments or fields.
"""

import difflib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import rustdoc
from outline import declarations


def listing(language: str) -> Iterator[str]:
    if language == "rust":
        return rustdoc.listing(Path(os.environ.get("CARGO_TARGET_DIR", "target"), "doc/walletwire"))
    if language in ("kotlin", "swift"):
        return (f"{parent}{text}" for parent, text, _doc in declarations(language))
    import introspect

    return introspect.listing()


language, *options = sys.argv[1:]
committed, lines = Path(f"api/{language}.txt"), sorted({f"{line}\n" for line in listing(language)})
if options == ["--write"]:
    committed.write_text("".join(lines), "utf-8", newline="\n")
elif changes := "".join(difflib.unified_diff(committed.read_text("utf-8").splitlines(keepends=True), lines, n=0)):
    sys.exit(f"{changes}\nThe API differs from {committed}. If that breaks nothing, run this again with --write.")
