// swift-tools-version:6.0
// From manifests/host.swift: for the library that `scripts/build swift` made. Its flags allow only a dependency by path.

import PackageDescription

let native = "\(Context.packageDirectory)/native"

let package = Package(
    name: "Walletwire",
    platforms: [.iOS(.v15), .macOS(.v12)],
    products: [.library(name: "Walletwire", targets: ["Walletwire"])],
    targets: [
        .systemLibrary(name: "WalletwireFFI", path: "native"),
        .target(
            name: "Walletwire", dependencies: ["WalletwireFFI"],
            linkerSettings: [.linkedLibrary("walletwire"), .unsafeFlags(["-L\(native)", "-Xlinker", "-rpath", "-Xlinker", native])]),
        .testTarget(name: "WalletwireTests", dependencies: ["Walletwire"]),
    ]
)
