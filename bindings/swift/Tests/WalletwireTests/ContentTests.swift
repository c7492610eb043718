import Foundation
import Walletwire
import XCTest

private struct Zone: DnsResolver {
    let link: String
    func txt(name: String) -> [String] { ["dnslink=" + link] }
}

final class ContentTests: SandboxTestCase {
    func testAFileIsFetchedStreamedListedAndSavedAndALieIsRefused() async throws {
        let picture = Data((0..<600_000).map { UInt8($0 % 251) })
        let root = try sandbox.content().addDirectory(files: ["art/1.png": picture]).dropFirst("ipfs://".count)
        let client = try ContentClient(gateways: [urls.content], dns: Zone(link: "/ipfs/\(root)/art"))
        let uri = "ipns://art.example/1.png"
        expect(try await client.resolve(uri: uri), "/ipfs/\(root)/art/1.png")
        expect(try await client.fetch(uri: uri), picture)
        expect(try await client.fetch(uri: uri, offset: 5, length: 3), Data([5, 6, 7]))
        expect(try await client.stream(uri: uri).all().reduce(Data(), +), picture)
        expect(try await client.list(uri: "\(root)").all().map(\.name), ["art"])

        expect(try await client.save(uri: uri, path: folder + "/1.png"), 600_000)
        expect(FileManager.default.contents(atPath: folder + "/1.png"), picture)

        expect(await failure { try await client.fetch(uri: "\(root)/2.png") }?.kind, ErrorKind.notFound)
        try sandbox.inject(fault: "corrupt", matching: "GET /ipfs/")
        expect(await failure { try await client.fetch(uri: uri) }?.check, Check.blockHash)
    }
}
