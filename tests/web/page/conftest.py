import itertools
import shutil
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.page.fielded import Fielded
from tests.web.page.respondent import PHONE, SLEEP, WEB, Respondent, sleep_study

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]
QUIET += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*, EXCLUDE localhost"]
# Only keeps a broken run from hanging.
PATIENCE = 45_000

_numbers = itertools.count(1)


@pytest.fixture
def field(cluster):
    """Creates a study: the one given, or the sleep study with these changes."""
    return lambda study=None, **changes: Fielded(
        cluster, study or sleep_study(f"sleep-{next(_numbers)}", **changes)
    )


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, its thread can start no other event loop."""
    if CHROMIUM is None:
        pytest.skip("no Chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a link on a new device, or `beside` someone. Any error, cookie or stray call fails."""
    devices, faults = [], []

    def watch(device, origin):
        device.set_default_timeout(PATIENCE)
        device.on("weberror", lambda thrown: faults.append(thrown.error.stack))
        device.on("console", lambda said: "Failed to load resource" in said.text or faults.append(said.text))
        device.on("request", lambda sent: urlsplit(sent.url).netloc == origin or faults.append(sent.url))

    def visit(link, size=PHONE, beside=None, first=None, **options):
        if beside is None:
            devices.append(browser.new_context(**size, **{"locale": "en-US"} | options))
            watch(devices[-1], urlsplit(link).netloc)
        tab = (beside.tab.context if beside else devices[-1]).new_page()
        if first:
            first(tab)
        tab.goto(link)
        return Respondent(tab)

    yield visit
    for device in devices:
        faults += device.cookies()
        device.close()
    assert faults == []


@pytest.fixture(scope="module")
def run(browser):
    """Runs an async function's body in Chromium, with `given` and the named modules' exports in scope."""
    tab = browser.new_page()

    def serve(route):
        path = urlsplit(route.request.url).path.removeprefix("/")
        route.fulfill(path=WEB / path) if path else route.fulfill(content_type="text/html", body="")

    tab.route("**", serve)
    tab.goto("http://localhost/")

    def run(modules, body, given=None):
        imports = ", ".join(f"...await import('/{name}.js')" for name in modules.split())
        return tab.evaluate(f"async (given) => {{ with ({{{imports}}}) {{ {body} }} }}", given)

    return run


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    path = tmp_path_factory.mktemp("preview") / "study.toml"
    path.write_text(SLEEP)
    command = [sys.executable, "-m", "tglm_dist", "study", "preview", str(path)]
    log = path.with_name("stderr")
    with (
        log.open("w") as stderr,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as process,
    ):
        yield path, process.stdout.readline().strip()
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert "Traceback" not in log.read_text()


@pytest.fixture
def preview(served, visit):
    def preview(text=SLEEP, *size, pinned="", **options):
        served[0].write_text(text, "utf-8")
        return visit(served[1] + pinned, *size, **options)

    return preview
