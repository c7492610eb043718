"""The public declarations in Kotlin or Swift source, each with the types that it is nested in."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

TOKEN = re.compile(r'/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\\n])*"|.', re.DOTALL)
TYPE = re.compile(r"^[a-z ]*?\b(?:class|struct|enum|object|interface|protocol|extension)\b(?: class)? ?([\w.]*)")
ANNOTATION = re.compile(r"^(?:@[\w:]+(?:\(.*?\))? ?)+")
LOOSE_SPACE = re.compile(r"(?<=\() | (?=[,()])")
IsPublic = Callable[[str], bool]


def public_in_kotlin(declaration: str) -> bool:
    keywords = "public|open|override|abstract|data|enum|sealed|suspend|const|class|interface|object|fun|val|var"
    return bool(re.match(rf"({keywords}|constructor|typealias|inline)\b|[A-Z_0-9]+[,;]?$", declaration))


def public_in_swift(declaration: str) -> bool:
    return bool(re.match(r"(public|open|case|extension)\b", declaration))


def words_of(comment: str) -> str:
    lines = [line.strip().lstrip("/*").removesuffix("*/").strip() for line in comment.splitlines()]
    return "\n".join(lines).strip() + "\n"


def statements(source: str) -> Iterator[tuple[str, str, str]]:
    """Each statement, the line feed or brace that ends it, and its doc comment."""
    text, parentheses = "", 0
    doc = ""
    for token in TOKEN.findall(source):
        parentheses += {"(": 1, ")": -1}.get(token, 0)
        if token in ("\n", "{", "}") and parentheses == 0:
            statement = ANNOTATION.sub("", " ".join(text.replace("`", "").split()))
            yield statement, token, doc
            text = ""
            if statement:
                doc = ""
        elif token.startswith(("/**", "///")):
            # Kotlin declares a record's fields between its parentheses.
            doc += f"\n- {words_of(token)}" if parentheses else words_of(token)
        elif not token.startswith(("/*", "//")):
            text += token


def outline(folders: list[str], suffix: str, is_public: IsPublic) -> Iterator[tuple[str, str, str]]:
    """Each declaration's enclosing types, its text, and its doc comment."""
    for path in sorted(path for folder in folders for path in Path(folder).rglob(f"*{suffix}")):
        # The name of each enclosing public type, or None inside anything else.
        scopes: list[str | None] = [""]
        protocols: set[str] = set()
        hidden, previous = set(), ""
        for text, end, doc in statements(path.read_text("utf-8")):
            parent, previous = scopes[-1], text or previous
            type_named = TYPE.match(previous)
            name = type_named[1] if type_named else None
            is_companion = previous == "companion object"
            # A Swift protocol's requirements are as public as it is, and do not say so.
            visible = parent is not None and name not in hidden and (is_public(previous) or parent in protocols)
            if visible and previous.startswith("public protocol"):
                protocols.add(f"{parent}{name}: ")
            if name and not visible:
                hidden.add(name)
            if text and visible:
                yield parent or "", LOOSE_SPACE.sub("", text), doc
            if end == "{":
                enters = name is not None and parent is not None and (visible or is_companion)
                scopes.append(f"{parent}{name or 'Companion'}: " if enters else None)
            elif end == "}":
                scopes.pop()


def declarations(language: str) -> Iterator[tuple[str, str, str]]:
    if language == "kotlin":
        return outline(["bindings/kotlin/src/main", "bindings/kotlin/generated/kotlin"], ".kt", public_in_kotlin)
    return outline(["bindings/swift/Sources"], ".swift", public_in_swift)
