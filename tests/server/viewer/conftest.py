import os
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from pulsetrain_server.runner import temporary_server
from pulsetrain_sim.api_client import ApiClient
from tests.runtimes import ROOT, tool

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def server():
    with temporary_server() as server:
        yield server


@pytest.fixture(scope="module")
def client(server):
    with closing(ApiClient(server.url, server.token)) as client:
        yield client


@pytest.fixture(scope="module")
def browser():
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=tool("chromium"))) as browser,
    ):
        yield browser


@pytest.fixture
def open_page(browser):
    """Opens a page of its own. None may raise an error, or ask another host for anything."""
    contexts, problems = [], []

    def opened(link, width=1366):
        contexts.append(browser.new_context(viewport={"width": width, "height": 900}, timezone_id="UTC"))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and problems.append(line.text))
        page.on("request", lambda request: "://127.0.0.1:" in request.url or problems.append(request.url))
        page.goto(link)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not problems


@pytest.fixture(scope="session")
def axe():
    """`axe(page)` lists what axe-core finds wrong with a page as it is now: each rule, and where it is broken."""
    script = ROOT / "node_modules/axe-core/axe.min.js"
    if not script.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("run scripts/lint-viewer first")
    source = script.read_text(encoding="utf-8")

    def violations(page):
        if not page.evaluate("'axe' in window"):
            page.evaluate(source)  # the content security policy allows no script tag
        found = page.evaluate("axe.run({resultTypes: ['violations'], preload: false})")["violations"]
        return [f"{rule['id']}: {node['html'][:160]}" for rule in found for node in rule["nodes"]]

    return violations


@pytest.fixture
def page(server, open_page):
    page = open_page(server.login_link())
    expect(page.get_by_role("heading", name="Ward")).to_be_visible()
    return page
