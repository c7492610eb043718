import Walletwire
import XCTest

final class SeveralRoutersTests: SandboxTestCase {
    func testARouterThatFailsIsReportedAndNeverTakenForAnEmptyOne() async throws {
        let refusing = try await Sandbox.start()
        try refusing.inject(fault: "403", times: 100)
        let routers = try MultiRoutingClient(routers: [RoutingClient(url: urls.routing), RoutingClient(url: refusing.urls().routing)])
        let providers = try await routers.providersReport(cid: demo.cid, protocols: ["0x0910"])
        let peers = try await routers.peersReport(peerId: demo.peerId)
        let name = try await routers.getIpnsReport(name: demo.peerId)
        expect(providers.records.count, 1)
        expect(name.record?.name, demo.peerId)
        expect(await failure { try await routers.providers(cid: "bafkqaaa").all() }?.refusal?.status, 403)
        for failures in [providers.failures, peers.failures, name.failures] {
            expect(failures.map { $0.router.hasPrefix(refusing.urls().routing) }, [true])
            expect(failures.first?.error.refusal?.status, 403)
        }
    }
}
