"""What a gateway tells the operator of its machine, for `client/diagnosis.py` to judge."""

import ipaddress
import shutil
import socket
import time
from contextlib import suppress
from pathlib import Path

import psutil

from tglm_dist.protocol.v1.operator_pb2 import MachineStatus


def status(database_url: str) -> MachineStatus:
    machine = MachineStatus(clock=time.time())
    # A status must come even from a machine that will not say.
    with suppress(OSError):
        if database_url.startswith("sqlite:///"):
            machine.free_bytes = shutil.disk_usage(Path(database_url.removeprefix("sqlite:///")).parent).free
    with suppress(OSError):
        machine.public_addresses.extend(
            each.address
            for interface in psutil.net_if_addrs().values()
            for each in interface
            if each.family in (socket.AF_INET, socket.AF_INET6)
            and ipaddress.ip_address(each.address).is_global
        )
    return machine
