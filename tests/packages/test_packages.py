"""The checks of the mobile packages pass what we pack, and catch each fault. `scripts/test packages` prepares them.

There is no Xcode here, so a library of empty functions, linked by zig, stands in for the one in the XCFramework.
"""

import os
import plistlib
import shutil
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

PROJECT = Path(__file__).parents[2]
FRAMEWORK = "WalletwireFFI.xcframework"


def run(*command, **options):
    return subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)


def packages(*arguments):
    return run(sys.executable, PROJECT / "scripts/packages", *arguments)


def link(output, target, source, *flags):
    output.with_suffix(".c").write_text(source)
    options = ["-target", target, "-shared", "-nostdlib", "-fno-stack-protector", "-O1", *flags]
    linked = run(sys.executable, "-m", "ziglang", "cc", *options, output.with_suffix(".c"), "-o", output)
    assert linked.returncode == 0, linked.stderr
    return output


def aar_with(folder, name, change):
    with ZipFile(os.environ["AAR"]) as packed, ZipFile(folder / "changed.aar", "w") as changed:
        for each in packed.namelist():
            if (data := change(packed.read(each)) if each == name else packed.read(each)) is not None:
                changed.writestr(each, data)
    return packages("check-aar", folder / "changed.aar").stderr


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("R.txt", lambda _: None, "lacks ['R.txt']"),
        ("AndroidManifest.xml", lambda text: text.replace(b'"26"', b'"21"'), "API 26"),
        ("AndroidManifest.xml", lambda text: text.replace(b"INTERNET", b"CAMERA"), "nothing else"),
        ("proguard.txt", lambda text: text.replace(b"-keepattributes", b"#"), "annotations"),
    ],
)
def test_a_fault_in_the_aars_layout_is_caught(tmp_path, name, change, complaint):
    assert complaint in aar_with(tmp_path, name, change)


@pytest.mark.parametrize(
    ("target", "function", "page", "complaint"),
    [
        ("x86_64-linux-gnu", "ours", 16384, ""),
        ("x86_64-linux-gnu", "ours", 4096, "is not aligned for 16 KB pages"),
        ("x86_64-linux-gnu", "sqlite3_open", 16384, "exports SQLite"),
        ("aarch64-linux-gnu", "ours", 16384, "is not a library for that folder's processor"),
    ],
)
def test_a_fault_in_the_aars_library_is_caught(tmp_path, target, function, page, complaint):
    library = link(tmp_path / "library", target, f"void {function}(void) {{}}", f"-Wl,-z,max-page-size={page}")
    name = "jni/x86_64/libwalletwire.so"
    assert aar_with(tmp_path, name, lambda _: library.read_bytes()).removeprefix(name).strip() == complaint


def xcframework(folder, more_source=""):
    header = Path(os.environ["SWIFT_HEADER"])
    symbols = packages("list-symbols", header).stdout.split()
    assert len(symbols) > 50
    source = "".join(f"void {symbol[1:]}(void) {{}}\n" for symbol in symbols) + more_source
    name = packages("install-name", "macos").stdout.strip()
    library = link(
        folder / "macos", "aarch64-macos", source, f"-Wl,-install_name,{name}", "-Wl,-undefined,dynamic_lookup"
    )
    assert packages("pack-xcframework", folder / FRAMEWORK, header, library).returncode == 0
    return folder / FRAMEWORK


@pytest.mark.parametrize(
    ("more_source", "complaint"),
    [
        ("void sqlite3_open(void) {}", "_sqlite3_open"),
        (
            "long mach_absolute_time(void); __attribute__((used)) static long f(void) { return mach_absolute_time(); }",
            "gives no reason",
        ),
    ],
)
def test_a_foreign_symbol_in_the_apple_library_is_caught(tmp_path, more_source, complaint):
    framework = xcframework(tmp_path, more_source)
    [privacy] = {path.resolve() for path in framework.rglob("PrivacyInfo.xcprivacy")}
    privacy.write_bytes(plistlib.dumps({"NSPrivacyAccessedAPITypes": []}))
    assert complaint in packages("check-xcframework", framework).stderr


def test_the_xcframework_passes_with_its_privacy_manifest_and_not_without(tmp_path):
    framework = xcframework(tmp_path)
    assert packages("check-xcframework", framework).stderr == ""
    next(framework.rglob("PrivacyInfo.xcprivacy")).unlink()
    assert "has no privacy manifest" in packages("check-xcframework", framework).stderr


def test_the_swift_package_can_be_a_versioned_dependency_with_a_binary_target(tmp_path):
    def plan_with(package):
        git = ["git", "-C", package, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for command in [["init"], ["add", "--all"], ["commit", "--message", "package"], ["tag", "1.2.3"]]:
            run(*git, *command, check=True)
        app = package.with_name(f"app-{package.name}")
        (app / "Sources/App").mkdir(parents=True)
        (app / "Sources/App/main.swift").touch()
        (app / "Package.swift").write_text(f"""// swift-tools-version:6.0
            import PackageDescription
            let package = Package(
                name: "App", platforms: [.macOS(.v12)],
                dependencies: [.package(url: "file://{package}", from: "1.0.0")],
                targets: [.executableTarget(
                    name: "App", dependencies: [.product(name: "Walletwire", package: "{package.name}")])])
            """)
        swift = [PROJECT / "scripts/with-swift", "swift", "package", "--package-path", app]
        return run(*swift, "show-dependencies", cwd=tmp_path)

    built = PROJECT / "bindings/swift" / FRAMEWORK
    assert not built.exists(), "this test would replace it"
    xcframework(tmp_path).rename(tmp_path / "stand-in")
    shutil.copytree(tmp_path / "stand-in", built, symlinks=True)
    try:
        run(PROJECT / "scripts/export-swift", tmp_path / "good", check=True)
    finally:
        shutil.rmtree(built)
    shutil.copytree(tmp_path / "good", tmp_path / "unsafe", symlinks=True)
    manifest = tmp_path / "unsafe/Package.swift"
    manifest.write_text(manifest.read_text().replace("linkerSettings: [", 'linkerSettings: [.unsafeFlags(["-L."]), '))

    good = plan_with(tmp_path / "good")
    assert good.returncode == 0 and "@1.2.3" in good.stdout, good.stderr
    assert "unsafe build flags" in plan_with(tmp_path / "unsafe").stderr
