# NOT RUN: this file has only been checked with actionlint. See docs/internals/platforms.md.
# A tag such as v0.2.0 makes a GitHub release with every package. It needs no secret, and uploads to no registry.
name: Release
on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]
permissions:
  contents: read
defaults:
  run:
    shell: bash

jobs:
  test:
    uses: ./.github/workflows/test.yml

  wheels:
    strategy:
      matrix:
        include:
          - { os: ubuntu-24.04, targets: x86_64-unknown-linux-gnu aarch64-unknown-linux-gnu }
          - { os: macos-15, targets: aarch64-apple-darwin x86_64-apple-darwin }
          - { os: windows-2025, targets: x86_64-pc-windows-msvc }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
        with:
          targets: ${{ matrix.targets }}
      - run: scripts/build-wheels ${{ matrix.targets }}
      - if: runner.os != 'Linux'
        run: rm target/dist/*.tar.gz # one source distribution is enough
      - uses: actions/upload-artifact@v6
        with:
          name: package-wheels-${{ matrix.os }}
          path: target/dist/*

  jar-libraries:
    strategy:
      matrix:
        # The library needs the glibc that it was built with, so keep to the oldest Linux runners there are.
        os: [ubuntu-24.04-arm, macos-15, macos-15-intel, windows-2025]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
      - run: scripts/build library
      - uses: actions/upload-artifact@v6
        with:
          name: library-${{ matrix.os }}
          path: target/libraries

  jar:
    needs: jar-libraries
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
      - uses: actions/download-artifact@v7
        with:
          pattern: library-*
          merge-multiple: true
          path: target/other-libraries
      - run: LIBRARIES=target/other-libraries scripts/build kotlin
      - uses: actions/upload-artifact@v6
        with:
          name: package-jar
          path: bindings/kotlin/target/walletwire-*.jar

  aar:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
        with:
          targets: aarch64-linux-android armv7-linux-androideabi x86_64-linux-android
      - run: scripts/build-android
      - uses: actions/upload-artifact@v6
        with:
          name: package-aar
          path: target/walletwire.aar

  xcframework:
    runs-on: macos-15
    steps:
      - uses: actions/checkout@v5
      - uses: ./.github/actions/tools
        with:
          targets: aarch64-apple-ios aarch64-apple-ios-sim x86_64-apple-ios aarch64-apple-darwin x86_64-apple-darwin
      - run: |
          scripts/build-apple
          zip=WalletwireFFI.xcframework.zip
          ditto -c -k --keepParent bindings/swift/WalletwireFFI.xcframework "target/$zip"
          scripts/export-swift target/swift-package "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/releases/download/$GITHUB_REF_NAME/$zip" "target/$zip"
      - uses: actions/upload-artifact@v6
        with:
          name: package-xcframework
          path: target/WalletwireFFI.xcframework.zip
      - uses: actions/upload-artifact@v6
        with:
          name: swift-package
          path: target/swift-package

  publish:
    needs: [test, wheels, jar, aar, xcframework]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    env:
      GH_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/download-artifact@v7
        with:
          pattern: package-*
          merge-multiple: true
          path: packages
      - run: gh release create "$GITHUB_REF_NAME" packages/* --repo "$GITHUB_REPOSITORY" --verify-tag --notes ""
      - uses: actions/download-artifact@v7
        with:
          name: swift-package
          path: swift-package
      # SwiftPM wants a manifest at the root that names the zip's checksum, which the tagged commit cannot know.
      # So the package is a commit of its own, under the version with no `v`, which SwiftPM prefers.
      - working-directory: swift-package
        run: |
          gh auth setup-git
          git init --quiet && git add --all
          git -c user.name="$GITHUB_ACTOR" -c user.email="$GITHUB_ACTOR@users.noreply.github.com" \
            commit --quiet --message "Swift package $GITHUB_REF_NAME"
          git push "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" "HEAD:refs/tags/${GITHUB_REF_NAME#v}"
