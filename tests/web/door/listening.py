"""The door's listener with no cluster behind it."""

import asyncio
import threading
from contextlib import contextmanager

import uvloop

from tglm_dist.cluster.gateway.web.connections import Listener
from tglm_dist.cluster.gateway.web.responses import respond
from tglm_dist.lab.throwaway import free_addresses


@contextmanager
def listening(app=None, **options):
    """Yields its address. By default it answers with the caller's address."""

    async def echo(scope, receive, send):
        while (await receive()).get("more_body"):
            pass
        await respond(send, 200, [], scope["client"][0].encode())

    async def start():
        return Listener(app or echo, address, **({"max_connections": 100} | options))

    (address,), loop = free_addresses(1), uvloop.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        listener = asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield address
        asyncio.run_coroutine_threadsafe(listener.stop(10), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
