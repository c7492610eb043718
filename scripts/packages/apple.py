"""The XCFramework: its layout, and what the App Store and an app's linker need of it."""

import plistlib
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import lief

NAME = "WalletwireFFI"
PROJECT = Path(__file__).parents[2]
PRIVACY = "PrivacyInfo.xcprivacy"
# For each slice: its SDK's name, and the key and value of the oldest system that it runs on.
SLICES = {
    "ios": ("iPhoneOS", "MinimumOSVersion", "15.0"),
    "ios-simulator": ("iPhoneSimulator", "MinimumOSVersion", "15.0"),
    "macos": ("MacOSX", "LSMinimumSystemVersion", "12.0"),
}
# Some linkers export these. Each library has its own, so they collide with nothing.
LINKERS_OWN = {"___dso_handle", "__mh_dylib_header"}
# The functions whose use Apple wants a reason for.
NEED_A_REASON = {
    "NSPrivacyAccessedAPICategoryFileTimestamp": {"stat", "fstat", "lstat", "fstatat", "getattrlist", "fgetattrlist"},
    "NSPrivacyAccessedAPICategoryDiskSpace": {"statfs", "fstatfs", "statvfs", "fstatvfs"},
    "NSPrivacyAccessedAPICategorySystemBootTime": {"mach_absolute_time"},
}


def declared_symbols(header: Path) -> set[str]:
    return {f"_{name}" for name in re.findall(r"\b((?:uni)?ffi_walletwire_\w+)\(", header.read_text("utf-8"))}


def install_name(slice_name: str) -> str:
    return f"@rpath/{NAME}.framework/{'Versions/A/' if slice_name == 'macos' else ''}{NAME}"


def processors(library: Path) -> Iterator[lief.MachO.Binary]:
    """Each is valid only during its turn, since it points into the parsed file."""
    parsed = lief.MachO.parse(library)
    yield from parsed or []


def pack(folder: Path, header: Path, libraries: list[Path]) -> None:
    """Each library's file is named after its slice."""
    shutil.rmtree(folder, ignore_errors=True)
    entries = []
    for library in libraries:
        platform, *variant = library.name.split("-")
        names = sorted(binary.header.cpu_type.name.lower() for binary in processors(library))
        identifier = "-".join([platform, "_".join(names), *variant])
        pack_framework(folder / identifier / f"{NAME}.framework", header, library)
        entry = {
            "LibraryIdentifier": identifier,
            "LibraryPath": f"{NAME}.framework",
            "BinaryPath": install_name(library.name).removeprefix("@rpath/"),
            "SupportedArchitectures": names,
            "SupportedPlatform": platform,
        }
        entries.append(entry | {"SupportedPlatformVariant": variant[0]} if variant else entry)
    index = {"AvailableLibraries": entries, "CFBundlePackageType": "XFWK", "XCFrameworkFormatVersion": "1.0"}
    (folder / "Info.plist").write_bytes(plistlib.dumps(index))


def pack_framework(framework: Path, header: Path, library: Path) -> None:
    # A framework for macOS keeps its files under a version, with links to them. One for iOS must not.
    is_versioned = library.name == "macos"
    root = framework / "Versions/A" if is_versioned else framework
    resources = root / "Resources" if is_versioned else root
    for folder in [root / "Headers", root / "Modules", resources]:
        folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(library, root / NAME)
    shutil.copy(header, root / "Headers")
    shutil.copy(PROJECT / "bindings/swift" / PRIVACY, resources)
    (root / "Modules/module.modulemap").write_text(
        f"framework {header.with_name('module.modulemap').read_text('utf-8')}"
    )
    sdk, oldest_key, oldest = SLICES[library.name]
    [version] = re.findall(r'^version = "(.+)"', (PROJECT / "Cargo.toml").read_text("utf-8"), re.MULTILINE)
    about = {
        "CFBundleExecutable": NAME,
        "CFBundleIdentifier": "walletwire.ffi",
        "CFBundleInfoDictionaryVersion": "6.0",
        "CFBundleName": NAME,
        "CFBundlePackageType": "FMWK",
        "CFBundleShortVersionString": version,
        "CFBundleSupportedPlatforms": [sdk],
        "CFBundleVersion": version,
        oldest_key: oldest,
    }
    (resources / "Info.plist").write_bytes(plistlib.dumps(about))
    if is_versioned:
        (framework / "Versions/Current").symlink_to("A")
        for name in [NAME, "Headers", "Modules", "Resources"]:
            (framework / name).symlink_to(f"Versions/Current/{name}")


def complaints(folder: Path) -> Iterator[str]:
    for entry in plistlib.loads((folder / "Info.plist").read_bytes())["AvailableLibraries"]:
        found = about_framework(folder / entry["LibraryIdentifier"] / entry["LibraryPath"], entry["SupportedPlatform"])
        yield from (f"{entry['LibraryIdentifier']} {complaint}" for complaint in found)


def about_framework(framework: Path, platform: str) -> Iterator[str]:
    privacy = next(framework.rglob(PRIVACY), None)
    if privacy is None:
        yield "has no privacy manifest"
        return
    declared = {
        use["NSPrivacyAccessedAPIType"] for use in plistlib.loads(privacy.read_bytes())["NSPrivacyAccessedAPITypes"]
    }
    ours = declared_symbols(framework / f"Headers/{NAME}.h")
    if not lief.is_macho(framework / NAME):
        yield "is not a dynamic library"
    for binary in processors(framework / NAME):
        exported = {str(symbol.name) for symbol in binary.exported_symbols} - LINKERS_OWN
        if exported != ours:
            yield f"must export just what its header declares, and differs in {sorted(exported ^ ours)[:5]}"
        if install_name(platform) not in [library.name for library in binary.libraries]:
            yield "would not be found in an app: its install name is wrong"
        imported = {str(symbol.name)[1:].split("$")[0] for symbol in binary.imported_symbols}
        for category, functions in NEED_A_REASON.items():
            if category not in declared and functions & imported:
                yield f"calls {sorted(functions & imported)}, for which its privacy manifest gives no reason"
