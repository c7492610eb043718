"""What we ask of a stand-in, and what it answers, are both within its service's own OpenAPI file."""

import json
import re

import jsonschema
import pytest
from price_services import CoinGecko, DefiLlama, Frankfurter, days_ago, query_of

from walletwire import blocking

TOKEN = "ethereum:0xdF574c24545E5FfEcb9a659c229253D4111d87e1"


def resolved(spec, node):
    for step in node.get("$ref", "#").split("/")[1:]:
        spec = spec[step]
    return spec if "$ref" in node else node


def typed(text, schema):
    return json.loads(text) if schema.get("type") in ("integer", "number", "boolean") else text


def check_exchange(spec, prefix, exchange):
    """Returns the template of its path."""
    path = exchange.request.path.removeprefix(prefix)
    templates = [template for template in spec["paths"] if re.fullmatch(re.sub("{.*?}", "[^/]+", template), path)]
    # DefiLlama's file also has the `/chart` of its yields, which are on another host.
    templates = [template for template in templates if template != "/chart/{pool}"]
    assert len(templates) == 1, path
    operation = spec["paths"][templates[0]]["get"]
    parameters = [resolved(spec, parameter) for parameter in operation["parameters"]]
    in_query = {parameter["name"]: parameter for parameter in parameters if parameter["in"] == "query"}
    query = query_of(exchange.request)
    assert {name for name, parameter in in_query.items() if parameter.get("required")} <= set(query) <= set(in_query)
    for name, text in query.items():
        jsonschema.validate(typed(text, in_query[name]["schema"]), in_query[name]["schema"])
    schema = operation["responses"][str(exchange.reply.status)]["content"]["application/json"]["schema"]
    jsonschema.validate(exchange.reply.json(), schema | {"components": spec.get("components", {})})
    return templates[0]


@pytest.mark.parametrize(
    ("file", "prefix", "service", "prices", "options", "pairs", "paths"),
    [
        (
            "coingecko-demo.json",
            "/api/v3",
            CoinGecko,
            {"bitcoin": 60_000, TOKEN.lower(): 1},
            {"assets": {"HUSD": TOKEN}},
            ["BTC/USD", "HUSD/USD"],
            {
                "/simple/price",
                "/simple/token_price/{id}",
                "/coins/{id}/market_chart/range",
                "/coins/{id}/contract/{contract_address}/market_chart/range",
            },
        ),
        (
            "defillama-free.json",
            "",
            DefiLlama,
            # The file describes the entry of this one token.
            {TOKEN: 1},
            {"assets": {"HUSD": TOKEN}},
            ["HUSD/USD"],
            {"/prices/current/{coins}", "/prices/first/{coins}", "/chart/{coins}"},
        ),
        ("frankfurter-v2.json", "/v2", Frankfurter, {"CHF": "0.9"}, {"providers": ["ECB"]}, ["USD/CHF"], {"/rates"}),
    ],
)
def test_a_stand_in_keeps_to_its_openapi_file(start, public_data, file, prefix, service, prices, options, pairs, paths):
    spec = json.loads((public_data / "price-apis" / file).read_text(encoding="utf-8"))
    service = start(service(prices))
    source = service.source(**options)
    assert all(answer.rate for answer in blocking.RateFeed.failover([source]).rates(pairs))
    for pair in pairs:
        blocking.PriceHistory([source]).rate_at(pair, days_ago(9))
    assert {check_exchange(spec, prefix, exchange) for exchange in service.log} == paths
