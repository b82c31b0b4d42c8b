"""Schemathesis against our own API, in this process."""

from contextlib import closing

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.runtime.settings import make_settings
from tests.server.bench import Bench


@pytest.fixture(scope="module")
def fuzzed(tmp_path_factory):
    bench = Bench(make_settings(data_dir=tmp_path_factory.mktemp("data")))
    with closing(bench.context.db), bench.admin:
        bench.admit(synthesize(30, [Event("pause", 9, 4)])).play()
        yield bench


def test_no_request_breaks_the_server_or_its_schema(fuzzed, subtests):
    operations = [found.ok() for found in schemathesis.openapi.from_dict(fuzzed.app.openapi()).get_all_operations()]
    assert len(operations) > 20
    for operation in operations:
        cases = operation.as_strategy() | operation.as_strategy(generation_mode=schemathesis.GenerationMode.NEGATIVE)

        @given(cases)
        @settings(max_examples=25, suppress_health_check=list(HealthCheck), derandomize=True, deadline=None)
        def check(case):
            send_and_validate(case, fuzzed)

        with subtests.test(operation.label):
            check()


def send_and_validate(case, fuzzed):
    caller = fuzzed.accounts.ensure("fuzzer")
    fuzzed.accounts.update(caller.id, "admin", disabled=False)  # an earlier request may have changed that
    secret, token = fuzzed.accounts.issue(caller.id, "session", "", 60)
    request = case.as_transport_kwargs(base_url="http://testserver")
    headers = {"X-Requested-With": "test", "Cookie": f"pulsetrain_testserver={secret}"}
    headers |= {name: value for name, value in request["headers"].items() if name == "Content-Type"}
    sent = {"json": request["json"]} if "json" in request else {}
    try:
        prepared = fuzzed.admin.build_request(
            request["method"], request["url"], params=request["params"], headers=headers, **sent
        )
    except (UnicodeError, ValueError, TypeError):  # the client itself cannot send it
        return
    del prepared.headers["Authorization"]
    response = fuzzed.admin.send(prepared)
    fuzzed.accounts.revoke(caller.id, "session", token.id)
    if response.status_code != 405:
        case.validate_response(
            response, checks=(not_a_server_error, status_code_conformance, response_schema_conformance)
        )
