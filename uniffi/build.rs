//! Lays the library out for Android: small, and fit for devices with memory pages of 16 KB.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let arguments: &[&str] = match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        // Android reads packed relocations and the GNU hash table from API 23. Folding identical functions is what
        // rustc's own optimiser does too. Identical read-only data is folded as well, which is mostly unwind tables.
        Ok("android") => &[
            "-z",
            "max-page-size=16384",
            "-z",
            "common-page-size=16384",
            "--pack-dyn-relocs=android",
            "--hash-style=gnu",
            "--icf=all",
            "--ignore-data-address-equality",
            "-O2",
        ],
        // It costs nothing here, and lets a machine with no NDK check that it takes effect.
        Ok("linux") => &["-z", "max-page-size=16384"],
        _ => return,
    };
    // The linker is usually reached through a C compiler, which must be told to pass an argument on.
    if std::env::var("RUSTC_LINKER").is_ok_and(|linker| linker.ends_with("lld")) {
        arguments.iter().for_each(|argument| println!("cargo::rustc-link-arg={argument}"));
    } else {
        println!("cargo::rustc-link-arg=-Wl,{}", arguments.join(","));
    }
}
