"""Reaching a running server's API from a command."""

import os

from pulsetrain_errors import InputError
from pulsetrain_server.runtime.local_token import local_server
from pulsetrain_sim.api_client import ApiClient, server_address


def connect(address: str) -> ApiClient:
    url = server_address(address)
    local = local_server(url)
    token = os.environ.get("PULSETRAIN_TOKEN", "").strip() or (local and local.token)
    if not token:
        raise InputError(
            f"no server of yours runs at {url} on this machine; for any other, set PULSETRAIN_TOKEN to "
            "what `pulsetrain admin token NAME` prints there"
        )
    if local and local.ca:
        url = url.replace("http://", "https://", 1)
    return ApiClient(url, token, local.ca if local else None)
