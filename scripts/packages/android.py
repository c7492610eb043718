"""What Android's build tools and Google Play need of an AAR."""

import io
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import lief

ANDROID = "{http://schemas.android.com/apk/res/android}"
PROCESSORS = {"arm64-v8a": lief.ELF.ARCH.AARCH64, "armeabi-v7a": lief.ELF.ARCH.ARM, "x86_64": lief.ELF.ARCH.X86_64}
PAGE_BYTES = 16 * 1024


def complaints(path: Path) -> Iterator[str]:
    with ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist() if not name.endswith("/")}
    if missing := {"AndroidManifest.xml", "classes.jar", "R.txt", "proguard.txt"} - files.keys():
        yield f"it lacks {sorted(missing)}"
        return
    yield from about_manifest(ElementTree.fromstring(files["AndroidManifest.xml"]))
    if b"-keepattributes RuntimeVisibleAnnotations" not in files["proguard.txt"]:
        yield "its rules let R8 drop the annotations that JNA reads"
    classes = ZipFile(io.BytesIO(files["classes.jar"])).namelist()
    if "walletwire/Library.class" not in classes or any(name.endswith(".so") for name in classes):
        yield "classes.jar must have the bindings, and no native library"
    libraries = {name: data for name, data in files.items() if name.startswith("jni/")}
    if not libraries:
        yield "it has no native library"
    for name, data in libraries.items():
        yield from (f"{name} {complaint}" for complaint in about_library(name.split("/")[1], data))


def about_manifest(manifest: ElementTree.Element) -> Iterator[str]:
    def values(tag: str, attribute: str) -> list[str | None]:
        return [element.get(ANDROID + attribute) for element in manifest.iter(tag)]

    if "." not in manifest.get("package", ""):
        yield "its manifest names no package"
    if values("uses-sdk", "minSdkVersion") != ["26"]:
        yield "its manifest must ask for API 26"
    if values("uses-permission", "name") != ["android.permission.INTERNET"]:
        yield "its manifest must ask for the internet, and nothing else"


def about_library(abi: str, data: bytes) -> Iterator[str]:
    library = lief.ELF.parse(data)
    if library is None or library.header.machine_type != PROCESSORS.get(abi):
        yield "is not a library for that folder's processor"
        return
    if any(part.alignment < PAGE_BYTES for part in library.segments if part.type == lief.ELF.Segment.TYPE.LOAD):
        yield "is not aligned for 16 KB pages"
    if any(str(symbol.name).startswith("sqlite3_") for symbol in library.exported_symbols):
        yield "exports SQLite"
