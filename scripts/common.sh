# Shared by the scripts in this folder, which all run from the project's root.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
target=${CARGO_TARGET_DIR:-$PWD/target}
zig=ziglang==0.15.2
case $(uname) in
Darwin) library_name=libwalletwire.dylib system=darwin venv_programs=bin ;;
MINGW* | MSYS*) library_name=walletwire.dll system=win32 venv_programs=Scripts ;;
*) library_name=libwalletwire.so system=linux venv_programs=bin ;;
esac

need() {
    for tool in "$@"; do
        command -v "$tool" >/dev/null || { echo "$0 needs \`$tool\`, which is not installed" >&2; exit 1; }
    done
}

has_swift() {
    scripts/with-swift true 2>/dev/null
}

has_postgres() {
    command -v initdb >/dev/null || compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null
}

# Makes a virtual environment from a requirements file, unless it is up to date.
make_venv() {
    local venv=$1 requirements=$2
    cmp -s "$requirements" "$venv/requirements.txt" && return
    need python3
    python3 -m venv --clear "$venv"
    "$venv/$venv_programs/pip" install --quiet --requirement "$requirements"
    cp "$requirements" "$venv/requirements.txt"
}

# Puts maturin, ruff, mypy and pytest on the PATH.
python_tools() {
    make_venv "$target/venv" scripts/requirements.txt
    export PATH=$target/venv/$venv_programs:$PATH
}

# generate LANGUAGE LIBRARY FOLDER
generate() {
    # Exactly as maturin runs it, so that the two share one build.
    cargo run --quiet --bin uniffi-bindgen -- generate --language "$1" --library "$2" --out-dir "$3"
}

# generate_swift LIBRARY FOLDER MANIFEST: the Swift code goes into the package, and its C module into the folder.
generate_swift() {
    rm -rf "$2"
    generate swift "$1" "$2"
    mv "$2/Generated.swift" bindings/swift/Sources/Walletwire/
    # SwiftPM caches a manifest by its text, so one that looked at the files around it would go stale.
    cp "bindings/swift/manifests/$3.swift" bindings/swift/Package.swift
    scripts/doc-code "swift screen" docs/swift.md >bindings/swift/Tests/WalletwireTests/WalletScreen.swift
}

# generate_kotlin LIBRARY
generate_kotlin() {
    local generated=bindings/kotlin/generated
    rm -rf "$generated" bindings/kotlin/target
    generate kotlin "$1" "$generated/kotlin/walletwire"
    mkdir -p "$generated/test" "$generated/resources/META-INF"
    cp LICENSE-* "$generated/resources/META-INF/"
    scripts/doc-code "kotlin screen" docs/kotlin.md >"$generated/test/WalletScreen.kt"
}

# native_library PROFILE APIS [TRIPLE [CRATE_TYPE]]: builds the library, and prints its folder.
# APIS lists features of uniffi/Cargo.toml: `default` is every API, and `sandbox` adds that to them.
native_library() {
    local settings=()
    if [ "$1" = mobile ]; then
        # We use none of SQLite's extensions, which would add a megabyte to an app.
        local -x LIBSQLITE3_FLAGS=$small_sqlite
        # No panic passes through C code.
        [[ ${3:-} != *android* ]] || local -x CFLAGS="${CFLAGS:-} -fno-unwind-tables -fno-asynchronous-unwind-tables"
        settings=(--features small --config "target.'cfg(all())'.rustflags = [$(small_code "${3:-}")]")
        [[ ${3:-} != *android* ]] || settings+=(-- -Clink-arg=-T"$PWD/uniffi/without-metadata.ld")
    fi
    # `set -e` does not reach into `$(...)`, and a failed build would leave an old library to be packaged.
    cargo rustc --quiet --package walletwire-ffi --lib --profile "$1" --no-default-features --features "$2" \
        ${3:+--target "$3"} ${4:+--crate-type "$4"} ${settings[@]+"${settings[@]}"} || return
    echo "$target/${3:+$3/}${1/#dev/debug}"
}
small_sqlite=$(echo -USQLITE_ENABLE_{FTS3,FTS3_PARENTHESIS,FTS5,RTREE,DBSTAT_VTAB,STAT4,LOAD_EXTENSION} \
    -USQLITE_{ENABLE_API_ARMOR,ENABLE_COLUMN_METADATA,SOUNDEX} \
    -DSQLITE_OMIT_{JSON,LOAD_EXTENSION,DEPRECATED,SHARED_CACHE,DATETIME_FUNCS,INTEGRITY_CHECK,UTF16} \
    -DSQLITE_OMIT_{AUTHORIZATION,TRACE,PROGRESS_CALLBACK,DESERIALIZE,INTROSPECTION_PRAGMAS,SCHEMA_PRAGMAS} \
    -DSQLITE_OMIT_{AUTOMATIC_INDEX,OR_OPTIMIZATION,LIKE_OPTIMIZATION,XFER_OPT,FOREIGN_KEY,INCRBLOB,GET_TABLE} \
    -DSQLITE_OMIT_{COMPILEOPTION_DIAGS,DECLTYPE,EXPLAIN} -DSQLITE_{UNTESTABLE,MAX_MMAP_SIZE=0,MAX_WORKER_THREADS=0})

# small_code TRIPLE: the compiler's flags that a cargo profile has no setting for.
small_code() {
    # A panic's message names its source file, and need not say where the builder keeps crates.
    for folder in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/; do printf "'--remap-path-prefix=%s='," "$folder"; done
    [[ $1 == *android* ]] || return 0
    # Each function costs about 28 bytes of unwind tables. LLVM does not count them when it splits shared code off.
    printf "'%s'," -Cforce-unwind-tables=no -Cllvm-args=-outliner-benefit-threshold=28 -Cllvm-args=-machine-outliner-reruns=2
    # On arm64, functions then share the code that saves and restores registers.
    printf "'%s'," -Cllvm-args=-homogeneous-prolog-epilog
}

# use_ndk TRIPLE: points cargo at the NDK's compiler. Without ANDROID_NDK_HOME, cargo's own settings apply.
use_ndk() {
    [ -n "${ANDROID_NDK_HOME:-}" ] || return 0
    local tools name=${1//-/_}
    tools=$(echo "$ANDROID_NDK_HOME"/toolchains/llvm/prebuilt/*/bin)
    local compiler=$tools/${1/armv7/armv7a}26-clang
    export "CC_$name=$compiler" "AR_$name=$tools/llvm-ar" "CARGO_TARGET_$(tr a-z A-Z <<<"$name")_LINKER=$compiler"
}

# Installs the other people's software that the interop tests and the benchmarks talk to.
install_peers() {
    install_node_peers
    install_go_peer
    install_python_peer
}

# install_node_peers [FOLDER]
install_node_peers() {
    need node npm
    local node=${1:-tests/interop/node}
    if ! cmp -s "$node/package-lock.json" "$node/node_modules/.installed"; then
        npm ci --prefix "$node" --ignore-scripts --no-audit --no-fund --loglevel error
        cp "$node/package-lock.json" "$node/node_modules/.installed"
    fi
}

install_go_peer() {
    need go
    go build -C tests/interop/boxo -buildvcs=false -o "$target/peers/boxo"
}

install_python_peer() {
    make_venv "$target/peers/venv" tests/interop/python/requirements.txt
}
