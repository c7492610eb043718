"""A router that fails is never taken for one that found nothing."""

import pytest

import walletwire as ww
from walletwire import blocking

UNKNOWN_CID = "bafkqaaa"


@pytest.fixture
def refusing():
    sandbox = blocking.Sandbox.start()
    sandbox.inject("403", times=100)
    return sandbox


async def test_a_report_names_the_router_that_failed(sandbox, refusing):
    routers = ww.MultiRoutingClient([ww.RoutingClient(each.urls().routing) for each in (sandbox, refusing)])
    demo = sandbox.demo()
    providers = await routers.providers_report(demo.cid, protocols=["0x0910"])
    peers, name = await routers.peers_report(demo.peer_id), await routers.get_ipns_report(demo.peer_id)
    assert (len(providers.records), peers.records[0].id, name.record.name) == (1, demo.peer_id, demo.peer_id)
    for report in (providers, peers, name):
        (failure,) = report.failures
        assert failure.router.startswith(refusing.urls().routing)
        assert failure.error.refusal.status == 403


def test_nothing_found_beside_a_failure_is_an_error(sandbox, refusing):
    routers = blocking.MultiRoutingClient([blocking.RoutingClient(each.urls().routing) for each in (sandbox, refusing)])
    with pytest.raises(ww.WalletwireError, match="1 of 2 routers failed"):
        list(routers.providers(UNKNOWN_CID))
    report = routers.providers_report(UNKNOWN_CID)
    assert (report.records, len(report.failures)) == ([], 1)
