"""Hosts that are network namespaces, on a bridge in one more namespace, which has no way out."""

import json
import shutil
import socket
import subprocess
from dataclasses import dataclass

import psutil

from tglm_dist.lab.throwaway import start_child

PUBLIC_NAME = "study.example.org"
_SUBNET = "10.244.0"
SUBNET = f"{_SUBNET}.0/24"
_ROUTER = f"{_SUBNET}.1"


def obstacle():
    """Why these tests cannot run on this machine, if they cannot."""
    for program in ("bwrap", "ip", "nft", "nsenter", "openssl", "setpriv", "tini", "unshare"):
        if not shutil.which(program):
            return f"{program} is not installed"
    attempt = "ip link add name one type veth peer name two && nft add table ip t"
    if subprocess.run(["unshare", "--net", "sh", "-c", attempt], capture_output=True).returncode:
        return "making network namespaces is not permitted; it needs root"
    return None


@dataclass
class Host:
    name: str
    address: str
    holder: subprocess.Popen | psutil.Process

    @property
    def enter(self):
        return [shutil.which("nsenter"), f"--net=/proc/{self.holder.pid}/ns/net"]

    def configure(self, program, script):
        arguments = {"ip": ["-batch", "-"], "nft": ["-f", "-"]}[program]
        subprocess.run([*self.enter, program, *arguments], input=script, text=True, check=True)


class Network:
    def __init__(self, folder, stack):
        self.hosts_file, self.hosts, self._stack = folder / "hosts", [], stack
        self.hosts_file.write_text("127.0.0.1 localhost\n")
        self.router = self._namespace("router", _ROUTER)
        self.router.configure(
            "ip", f"link add name hub type bridge\naddr add {_ROUTER}/24 dev hub\nlink set dev hub up\n"
        )
        # Whatever a host sends beyond the subnet comes to the router, to be counted and dropped.
        self.router.configure(
            "nft",
            f"""table ip dead_end {{
                set strays {{ type ipv4_addr; flags dynamic; }}
                chain arriving {{
                    type filter hook prerouting priority 0;
                    ip daddr != {{ {SUBNET}, 224.0.0.0/24 }} add @strays {{ ip daddr }} drop
                }}
            }}\n""",
        )

    def host(self, name, *aliases, routed=True):
        return self._plug(self._namespace(name, f"{_SUBNET}.{len(self.hosts) + 2}"), aliases, routed)

    def join(self):
        """Makes this process's own namespace a host. It has to have nothing but loopback."""
        assert [name for _, name in socket.if_nameindex()] == ["lo"]
        self.here = self._plug(Host("here", f"{_SUBNET}.{len(self.hosts) + 2}", psutil.Process()), (), True)

    def port_of(self, host):
        return f"port{self.hosts.index(host) + 2}"

    def _plug(self, host, aliases, routed):
        number = len(self.hosts) + 2
        self.router.configure(
            "ip",
            f"link add name port{number} type veth peer name eth0 netns {host.holder.pid}\n"
            f"link set dev port{number} master hub up\n",
        )
        route = f"route add default via {_ROUTER}\n" if routed else ""
        host.configure("ip", f"addr add {host.address}/24 dev eth0\nlink set dev eth0 up\n{route}")
        with self.hosts_file.open("a") as file:
            print(host.address, host.name, *aliases, file=file)
        self.hosts.append(host)
        return host

    def strays(self):
        """The addresses beyond the subnet that any host has tried to reach."""
        command = [*self.router.enter, "nft", "--json", "list", "set", "ip", "dead_end", "strays"]
        return json.loads(subprocess.check_output(command))["nftables"][1]["set"].get("elem", [])

    def _namespace(self, name, address):
        command = [
            shutil.which("unshare"),
            "--net",
            "sh",
            "-c",
            "ip link set lo up && echo && exec sleep 7200",
        ]
        holder = self._stack.enter_context(start_child(command, stdout=subprocess.PIPE))
        self._stack.callback(holder.kill)
        # Until this line, its namespace could still be ours.
        assert holder.stdout.readline()
        return Host(name, address, holder)
