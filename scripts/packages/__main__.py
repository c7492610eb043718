"""Packs and checks the mobile packages, for `scripts/pack-aar` and `scripts/build-apple`."""

import sys
from pathlib import Path

import android
import apple
import lief

lief.logging.disable()  # it remarks on sections that are merely empty
complaints: list[str] = []
match sys.argv[1:]:
    case ["check-aar", archive]:
        complaints += android.complaints(Path(archive))
    case ["check-xcframework", folder]:
        complaints += apple.complaints(Path(folder))
    case ["pack-xcframework", folder, header, *libraries]:
        apple.pack(Path(folder), Path(header), [Path(library) for library in libraries])
    case ["list-symbols", header]:
        print(*sorted(apple.declared_symbols(Path(header))), sep="\n")
    case ["install-name", name]:
        print(apple.install_name(name))
    case _:
        complaints.append("unknown command; see scripts/packages/__main__.py")
sys.exit("\n".join(complaints) or None)
