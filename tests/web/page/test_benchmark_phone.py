"""The benchmark's phone has to ask of the server what the page does, or its figures say nothing."""

import asyncio
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np

from benchmarks.speed.phone import Phone
from tests.web.page.test_panels import panel_link
from tglm_dist.protocol.links import Link


def test_the_benchmarks_phone_makes_the_requests_that_chromium_makes(field, visit):
    study, by_page, by_phone = field(panel={"cap": 2}).open(), [], []
    link = panel_link(study, f"browser-{study.name}")

    def watch(tab):
        tab.add_init_script("Object.defineProperty(document, 'hidden', {value: true})")  # It never polls.
        tab.on("request", lambda sent: by_page.append(urlsplit(sent.url).path))

    visit(link, first=watch).take_part()

    class Watched(Phone):
        async def _request(self, verb, path, body=b""):
            by_phone.append(path)
            return await super()._request(verb, path, body)

    async def take_part():
        phone = Watched(urlsplit(link).netloc, "127.0.0.1", None, Link.read(link), f"phone-{study.name}")
        await phone.first_screen()
        await phone.agree()
        await phone.send(study.cluster.announcement(study.name), np.array([7.0, 1, 40, 2]))
        phone.leave()

    # Playwright has this thread's event loop.
    with ThreadPoolExecutor() as thread:
        thread.submit(asyncio.run, take_part()).result(60)
    assert study.reports == 2
    # When a browser fetches the icon is its own affair.
    assert set((Counter(by_page) - Counter(by_phone)) + (Counter(by_phone) - Counter(by_page))) <= {
        "/icon.svg"
    }
    assert [path for path in by_page if "Service" in path] == [path for path in by_phone if "Service" in path]
