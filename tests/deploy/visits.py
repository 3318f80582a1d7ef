"""What people and probes do to a running deployment."""

import json
import subprocess

from tests.deploy.files import documented

# Prints those of HOST:PORT... that accept a connection.
_DIAL = """
import socket, sys
for address in sys.argv[1:]:
    host, port = address.split(":")
    try:
        socket.create_connection((host, port), 5).close()
        print(address)
    except OSError:
        pass
"""
_GET = "import sys, urllib.request; urllib.request.urlopen(sys.argv[1], timeout=5)"


def reachable(container, *addresses):
    return container.run("python", "-c", _DIAL, *addresses).stdout.split()


def answers(container, url):
    return container.run("python", "-c", _GET, url, check=False).returncode == 0


def listening(host):
    """The TCP ports that a host has open beyond loopback."""
    lines = subprocess.check_output([*host.enter, "ss", "-Hltn"], text=True).splitlines()
    pairs = [line.split()[3].rsplit(":", 1) for line in lines]
    return {int(port) for address, port in pairs if "127.0.0." not in address and address != "[::1]"}


def tglm(container, *arguments):
    return json.loads(container.run("tglm", *arguments, "--json").stdout)


def healthy_status(engine, container):
    """It fails for as long as any actor is late with its pulse."""

    def ask():
        done = container.run("tglm", "status", "--json", check=False)
        return done.returncode == 0 and json.loads(done.stdout)

    return engine.wait(ask)


def first_round(engine, operator, midway=lambda: None):
    """The manual's commands, with the agent on a host of its own. `midway` comes before the close."""
    agent, _ = engine.workstation(engine.network.host("agent"))
    healthy_status(engine, operator)
    operator.shell(documented("Open it"))
    invitation = operator.run("tglm", "agents", "invite").stdout.strip()
    agent.but(INVITATION=invitation).shell(documented("Answer it"))
    operator.shell(documented("Fill it with synthetic respondents"))
    midway()
    operator.shell(documented("Close it"))

    round = tglm(operator, "round", "status", "sleep")
    assert (round["state"], round["reports"]) == ("settled", 201)
    # The command recomputes the amount from the signed release, and fails if it differs.
    assert 0.5 <= float(tglm(agent, "agent", "payment", "sleep")["amount"]) <= 2
    # A heading, and the one real respondent. The synthetic ones are never paid.
    assert len(operator.run("cat", "payouts.csv").stdout.splitlines()) == 2
