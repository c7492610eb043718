"""The public Rust API, read from rustdoc's pages, since its JSON output needs a nightly compiler."""

import html
import re
from collections.abc import Iterator
from pathlib import Path

DECLARATION = re.compile(r'<pre class="rust item-decl">(.*?)</pre>', re.DOTALL)
HEADER = re.compile(r'<h([34]) class="code-header">(.*?)</h\1>', re.DOTALL)
REEXPORT = re.compile(r'<dt id="reexport\.\w+">(.*?)</dt>', re.DOTALL)
SECTION = re.compile(r'<h2 id="([\w-]+)" class="section-header">')


def plain(markup: str) -> str:
    markup = re.sub(r"<summary.*?</summary>", "", markup.replace("<div", " <div"))
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).replace("ⓘ", "").split())
    return text.replace("( ", "(").replace(", )", ")")


def listing(folder: Path) -> Iterator[str]:
    for page in folder.rglob("*.html"):
        markup = page.read_text("utf-8")
        module = "::".join(page.relative_to(folder.parent).parent.parts)
        yield from (f"{module}: {plain(found)}" for found in REEXPORT.findall(markup))
        declaration = DECLARATION.search(markup)
        if not declaration:
            continue
        item = f"{module}::{page.name.split('.')[1]}"
        yield f"{item}: {plain(declaration[1])}"
        parts = SECTION.split(markup)
        for section, body in zip(parts[1::2], parts[2::2], strict=True):
            for level, header in ((level, plain(header)) for level, header in HEADER.findall(body)):
                is_method = section == "implementations" and level == "4"
                is_trait = section in ("trait-implementations", "implementors") and level == "3"
                is_marker = section == "synthetic-implementations" and re.search(r"\b(Send|Sync|Unpin) for", header)
                if is_method or is_trait or is_marker:
                    yield f"{item}: {header}"
