# Shared by the scripts in this folder, which all run from the project's root.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
target=${CARGO_TARGET_DIR:-$PWD/target}
library_extension=$([ "$(uname)" = Darwin ] && echo dylib || echo so)

need() {
    for tool in "$@"; do
        command -v "$tool" >/dev/null || { echo "$0 needs \`$tool\`, which is not installed" >&2; exit 1; }
    done
}

has_swift() {
    scripts/with-swift true 2>/dev/null
}

# Makes a virtual environment from a requirements file, unless it is up to date.
make_venv() {
    local venv=$1 requirements=$2
    cmp -s "$requirements" "$venv/requirements.txt" && return
    need python3
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --requirement "$requirements"
    cp "$requirements" "$venv/requirements.txt"
}

# Puts maturin, ruff, mypy and pytest on the PATH.
python_tools() {
    make_venv "$target/venv" scripts/requirements.txt
    export PATH=$target/venv/bin:$PATH
}

# generate LANGUAGE LIBRARY FOLDER
generate() {
    # Exactly as maturin runs it, so that the two share one build.
    cargo run --quiet --bin uniffi-bindgen -- generate --language "$1" --library "$2" --out-dir "$3"
}

# generate_swift LIBRARY FOLDER: the Swift code goes into the package, and its C module into the folder.
generate_swift() {
    rm -rf "$2"
    generate swift "$1" "$2"
    mv "$2/Generated.swift" bindings/swift/Sources/Walletwire/
}

# Installs the other people's software that the interop tests and the benchmarks talk to.
install_peers() {
    install_node_peers
    install_go_peer
    install_python_peer
}

install_node_peers() {
    need node npm
    local node=tests/interop/node
    if ! cmp -s $node/package-lock.json $node/node_modules/.installed; then
        npm ci --prefix $node --ignore-scripts --no-audit --no-fund --loglevel error
        cp $node/package-lock.json $node/node_modules/.installed
    fi
}

install_go_peer() {
    need go
    go build -C tests/interop/boxo -buildvcs=false -o "$target/peers/boxo"
}

install_python_peer() {
    make_venv "$target/peers/venv" tests/interop/python/requirements.txt
}

# A library with the mobile builds' API. Apple's are archives, which the generator does not read.
library_for_mobile_bindings() {
    cargo build --quiet --package walletwire-ffi && echo "$target/debug/libwalletwire.$library_extension"
}
