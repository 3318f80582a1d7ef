"""What each figure is measured against. None of this uses the product."""

import asyncio
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import grpc
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey


def hpke_opens_per_second(width, summary=min):
    """On one core. By default the best of fifteen."""
    suite, key = (
        hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM),
        X25519PrivateKey.generate(),
    )
    info = os.urandom(71)
    sealed = [suite.encrypt(os.urandom(8 * width), key.public_key(), info) for _ in range(5000)]
    return len(sealed) / summary(_timed(lambda: [suite.decrypt(each, key, info) for each in sealed], 15))


def hpke_opens_per_second_on_two_cores(width):
    """On average, which is the most that two shards could take if they did nothing else."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return sum(pool.map(hpke_opens_per_second, [width] * 2, [statistics.mean] * 2))


def statsmodels_seconds(rows):
    """The best of three. Logit is the quicker of its two logistic fits."""
    import statsmodels.api as sm

    y, x = rows[:, 0].copy(), sm.add_constant(rows[:, 1:])
    return min(_timed(lambda: sm.Logit(y, x).fit(disp=False), 3))


def fsync_seconds(folder):
    """Thirty times, the least that a commit can cost in this folder: one page appended and made durable."""
    seconds = []
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        for _ in range(30):
            started = time.perf_counter()
            file.write(os.urandom(4096))
            os.fsync(file.fileno())
            seconds.append(time.perf_counter() - started)
    return seconds


def _timed(work, times):
    seconds = []
    for _ in range(times):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return seconds


async def serve_echo(address, pem):
    async def echo(request, context):
        return request

    server = grpc.aio.server()
    handlers = {"Echo": grpc.unary_unary_rpc_method_handler(echo)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("bare", handlers)])
    server.add_secure_port(address, grpc.ssl_server_credentials([(pem, pem)]))
    await server.start()
    await server.wait_for_termination(timeout=1800)


if __name__ == "__main__":
    asyncio.run(serve_echo(sys.argv[1], Path(sys.argv[2]).read_bytes()))
