"""Making, serving, watching and backing up a cluster."""

import shlex
import socket
import time
from contextlib import closing, suppress
from dataclasses import asdict
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, connect, describe_problem, print_rounds
from tglm_dist.cli.output import Json, note, print_json, print_table, progress
from tglm_dist.cluster.hosting.needs import check_can_serve
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.workflows.figures import when

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The cluster's folder.")]
Hosts = Annotated[
    list[str] | None,
    typer.Option("--host", help="A further name or IP address for the certificate. Repeatable."),
]


def init(
    folder: Folder,
    port: Annotated[
        int,
        typer.Option(
            min=1, max=65533, help="The respondents' gRPC port. The operator's and the metrics' follow it."
        ),
    ] = 7440,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where `tglm agent` connects from other machines.")
    ] = None,
    hosts: Hosts = None,
    web_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="The respondents' page's port. By default --port + 503."),
    ] = None,
    json: Json = False,
) -> None:
    """Make a cluster's folder: settings, keys, a private CA and an empty store."""
    from tglm_dist.cluster.hosting.folder import Folder
    from tglm_dist.cluster.hosting.settings import Settings

    listen, operator, metrics = (f"127.0.0.1:{port + offset}" for offset in range(3))
    if web_port in range(port, port + 3):
        raise InputError(f"ports {port} to {port + 2} are the cluster's others; choose another --web-port")
    # Far from those three, so that clusters whose ports are side by side do not meet.
    web_port = web_port or (port + 503 if port + 503 <= 65535 else port - 503)
    values = {
        "address": address or listen,
        "listen": listen,
        "operator_listen": operator,
        "metrics_listen": metrics,
        "web_listen": f"127.0.0.1:{web_port}",
    }
    made = Folder.create(folder, Settings.checked(dict(values), "tglm init"), hosts or ())
    if json:
        print_json(
            {"dir": str(made.path), "address": values["address"], "signing_key": made.key.signing_key.hex()}
        )
        return
    print(f"Made {folder}. Keep a copy of it somewhere safe: without master.key no backup opens.")
    print(f"Releases will be signed by {made.key.signing_key.hex()}")
    if address:
        print("It listens on loopback only, until you change `listen` in settings.toml.")
    print(f"Next: tglm serve {shlex.quote(str(folder))}")


def serve(folder: Folder, json: Json = False) -> None:
    """Run the cluster until Ctrl-C or SIGTERM. Logs go to stderr, as JSON lines."""
    check_can_serve()

    from tglm_dist.cluster import serve as serving
    from tglm_dist.cluster.hosting.folder import Folder

    opened = Folder(folder)
    listening = opened.settings.model_dump(include={"listen", "operator_listen", "metrics_listen"})
    text = "Ready. gRPC: {listen}. Operator: {operator_listen}. Metrics: {metrics_listen}."
    if opened.settings.web_url:
        listening["web_address"], text = opened.settings.web_url, text + " Page: {web_address}"
    serving.serve(opened, dumps({"ready": True, **listening}) if json else text.format(**listening))


def status(folder: Dir = HERE, json: Json = False) -> None:
    """Show the cluster's health, and why a link would not work. Fails if either is amiss."""
    from tglm_dist.client.diagnosis import diagnose, diagnose_silence

    with connect(folder, patience=2) as operator:
        try:
            cluster = operator.status()
        except UnavailableError:
            for problem in diagnose_silence(folder):
                note(describe_problem(problem))
            raise
    problems = diagnose(cluster)
    is_broken = any(problem.breaks_links for problem in problems)
    if json:
        print_json(cluster.model_dump() | {"problems": list(map(asdict, problems))})
    else:
        print(f"tglm {cluster.version} on {cluster.store}: {'healthy' if cluster.healthy else 'NOT healthy'}")
        print(f"{cluster.queued_reports:,} reports queued, {cluster.streams:,} respondents' streams open")
        if cluster.web_address:
            print(f"Links lead to {cluster.web_address}{', and do NOT work' if is_broken else ''}")
        print(f"The respondents' gRPC port has a certificate until {when(cluster.certificate_expires_at)}")
        print(f"Signing key {cluster.signing_key}\n")
        actors = (
            (a.name, "up" if a.alive else "DOWN", a.node, str(a.pid), a.restarts, a.reports)
            for a in cluster.actors
        )
        print_table(("actor", "state", "node", "pid", "restarts", "reports"), actors)
        if cluster.rounds:
            print()
            print_rounds(cluster.rounds)
        for problem in problems:
            print(f"\n{describe_problem(problem)}")
    if is_broken or not cluster.healthy:
        raise typer.Exit(1)


def renew(
    folder: Dir = HERE,
    hosts: Hosts = None,
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long it is valid.")] = 365,
    new_ca: Annotated[
        bool,
        typer.Option(
            "--new-ca", help="After a leak: a new CA and operator's token. Reissue every respondent."
        ),
    ] = False,
    json: Json = False,
) -> None:
    """Issue a new server certificate. A running gateway takes it up, and nobody enrols again."""
    from tglm_dist.cluster.hosting.certificates import expiry_of, hosts_of
    from tglm_dist.cluster.hosting.folder import Folder

    opened = Folder(folder)
    if new_ca:
        opened.replace_authority()
    pem = opened.renew_certificate(hosts or (), days)
    if new_ca:
        note("Restart every gateway, hand out the new operator.json, and reissue every respondent.")
    if json:
        print_json({"hosts": hosts_of(pem), "expires_at": expiry_of(pem)})
    else:
        print(f"Renewed for {', '.join(hosts_of(pem))}, until {when(expiry_of(pem))}.")


def rotate(folder: Dir = HERE, json: Json = False) -> None:
    """Seal the store and sign with a new key. Credentials, links, backups and releases keep working."""
    from tglm_dist.cluster.hosting.folder import Folder
    from tglm_dist.protocol import addresses

    opened = Folder(folder)
    with suppress(OSError), socket.create_connection(addresses.split(opened.settings.operator_listen), 2):
        raise InputError("the cluster is running, and would lose its store; stop `tglm serve` first")
    with progress() as update:
        update("Sealing again", 0, None)
        opened.rotate_keys()
    signing_key = opened.key.latest_signing_key.hex()
    if json:
        print_json({"generation": len(opened.key.signers), "signing_key": signing_key})
    else:
        print(f"Rotated. The newest signing key, to publish, is {signing_key}")
    note("Copy the new master.key somewhere safe, and to any other gateway. It also opens earlier backups.")


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The new file to write.")],
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Copy the store at one moment, while the cluster runs or not. The keys are not in the copy."""
    from tglm_dist.cluster.hosting.folder import Folder
    from tglm_dist.store.backup import back_up

    opened = Folder(folder)
    with progress() as update, closing(opened.open_store(witnessed=False)) as database:
        update("Copying", 0, None)
        rounds = back_up(database, opened.key, file)
    if json:
        print_json({"file": str(file), "rounds": rounds})
    else:
        print(f"Wrote {file} (rounds: {rounds:,}). It opens only with this cluster's master.key.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from `tglm backup`.")],
    folder: Dir = HERE,
    discard_newer: Annotated[
        bool, typer.Option("--discard-newer", help="Go ahead even if the store has what the backup lacks.")
    ] = False,
    json: Json = False,
) -> None:
    """Replace the store with a backup. Unfinished rounds, schedules and payouts then wait for you."""
    from tglm_dist.cluster.hosting.folder import Folder
    from tglm_dist.store import backup

    opened = Folder(folder)
    with progress() as update, backup.checked(file, opened.key) as source:
        update("Restoring", 0, None)
        witnessed = opened.witness().memory
        with closing(opened.open_store(create=True, witnessed=False)) as database:
            restored = backup.restore(source, database, discard_newer, time.time(), witnessed)
            # What it forgot again. If this cannot finish, the gateway's next scrub does.
            database.scrub()
    note(
        "The ledgers now lack whatever happened after this backup: privacy spent, payouts made and "
        "credentials revoked. Schedules are paused."
    )
    if json:
        print_json(asdict(restored))
        return
    print(f"Restored (rounds: {restored.rounds:,}).")
    for round in restored.held:
        print(
            f"Held: {round}. Cancel it, or close it with --after-restore if it was never released or "
            "cancelled, and holds no withdrawn report."
        )
    for round in restored.cancelled:
        print(f"Cancelled: {round}. It was released after the backup, and the books now lack its payments.")
    for round in restored.reserves:
        print(f"No reserve: {round}. A backup cannot show what was spent since, so it has none left.")
    for round in restored.ended:
        print(f"Ended: {round}. It ended with no release after the backup, and stays so.")
