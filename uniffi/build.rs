//! Lays the library out for Android, where some devices have memory pages of 16 KB.

fn main() {
    // Linux gets it too, which costs nothing and lets a machine with no NDK check that it takes effect.
    if matches!(std::env::var("CARGO_CFG_TARGET_OS").as_deref(), Ok("android" | "linux")) {
        println!("cargo::rustc-link-arg=-z");
        println!("cargo::rustc-link-arg=max-page-size=16384");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
