// swift-tools-version:6.0
// From manifests/apple.swift: for the XCFramework that `scripts/build-apple` made.

import PackageDescription

let package = Package(
    name: "Walletwire",
    platforms: [.iOS(.v15), .macOS(.v12)],
    products: [.library(name: "Walletwire", targets: ["Walletwire"])],
    targets: [
        .binaryTarget(name: "WalletwireFFI", path: "WalletwireFFI.xcframework"),
        .target(
            name: "Walletwire", dependencies: ["WalletwireFFI"],
            linkerSettings: [.linkedFramework("Security"), .linkedFramework("CoreFoundation")]),
        .testTarget(name: "WalletwireTests", dependencies: ["Walletwire"]),
    ]
)
