"""Prints the reference page of a language's package, which must be built. `scripts/reference` runs it."""

import importlib
import inspect
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from outline import TYPE, declarations

# The type that it belongs to, a declaration, and what is said of it.
Entry = tuple[str, str, str]
FUNCTIONS = "Functions"


def from_source(language: str) -> Iterator[Entry]:
    for parents, text, doc in declarations(language):
        declared = TYPE.match(text)
        owner = parents.split(":")[0] or (declared[1] if declared else FUNCTIONS)
        yield owner, text, doc


def python_entry(owner: str, name: str, value: Any) -> Entry:
    if not inspect.isroutine(value):
        return owner, name, (inspect.getdoc(value) or "") if isinstance(value, property) else ""
    keyword = "async def" if inspect.iscoroutinefunction(value) else "def"
    return owner, f"{keyword} {name}{inspect.signature(value)}".replace("'", ""), inspect.getdoc(value) or ""


def from_python() -> Iterator[Entry]:
    package = importlib.import_module("walletwire")
    for name, value in inspect.getmembers(package):
        if name.startswith("_") or inspect.ismodule(value):
            continue
        if not inspect.isclass(value):
            yield python_entry(FUNCTIONS, name, value)
            continue
        yield name, f"class {name}", inspect.getdoc(value) or ""
        for member_name, member in inspect.getmembers(value):
            is_public = member_name == "__init__" or not member_name.startswith("_")
            # Leaves out what the class inherits from Python's built-in ones.
            is_ours = inspect.isfunction(member) or inspect.ismethod(member) or not inspect.isroutine(member)
            if is_public and is_ours:
                yield python_entry(name, member_name, member)


def page(language: str) -> str:
    sections = defaultdict(list)
    for owner, text, doc in from_python() if language == "python" else from_source(language):
        sections[owner].append(f"```{language}\n{text}\n```\n\n{doc}".strip())
    parts = [f"# walletwire for {language.title()}: reference"]
    if language == "python":
        parts.append("`walletwire.blocking` has the same clients without `async`.")
    parts.append(" · ".join(f"[{owner}](#{owner.lower()})" for owner in sorted(sections)))
    for owner in sorted(sections):
        parts += [f"## {owner}", *sections[owner]]
    return "\n\n".join(parts)


if __name__ == "__main__":
    sys.stdout.buffer.write(f"{page(sys.argv[1])}\n".encode())
