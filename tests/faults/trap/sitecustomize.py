"""Loaded by every process of a cluster under test, so that the product needs no hooks of its own.

It stops a process at the log event that the harness has armed, until the harness has struck.
"""

import logging
import mmap
import os
import threading
import time

FOLDER = os.environ["FAULTS_TRAP"]

if "FAULTS_CLOCK" in os.environ:
    # A namespace cannot have a wall clock of its own, and Ray does not run under libfaketime. So a step moves
    # the clock that tglm reads, and not that of Ray's native code.
    with open(os.environ["FAULTS_CLOCK"], "rb") as file:
        _step, _true_time = mmap.mmap(file.fileno(), 8, prot=mmap.PROT_READ), time.time
    time.time = lambda: _true_time() + int.from_bytes(_step[:], signed=True)


class Trap(logging.Handler):
    def handle(self, record):
        if record.msg == "actor_started" and os.environ.get("FAULTS_ACKNOWLEDGE_EARLY"):
            acknowledge_before_commit()
        try:
            os.rename(f"{FOLDER}/{record.msg}", f"{FOLDER}/springing")
        except FileNotFoundError:
            return
        with open(f"{FOLDER}/springing", "w") as file:
            file.write(str(os.getpid()))
        os.rename(f"{FOLDER}/springing", f"{FOLDER}/sprung")
        while os.path.exists(f"{FOLDER}/sprung"):
            time.sleep(0.01)


def acknowledge_before_commit():
    """The bug that the harness must be able to find."""
    from tglm_dist.protocol.v1.agent_pb2 import OUTCOME_OK
    from tglm_dist.store import reports

    admit = reports.admit

    def commit(engine, *arguments):
        with engine.begin() as connection:
            admit(connection, *arguments)

    def early(connection, round_id, shard, batch, *rest):
        threading.Timer(0.3, commit, (connection.engine, round_id, shard, batch, *rest)).start()
        return reports.Admission([OUTCOME_OK] * len(batch), 0, [])

    reports.admit = early


logging.getLogger("tglm").addHandler(Trap())
