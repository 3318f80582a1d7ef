"""`tglm host`: this server, under a public name, over HTTPS."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.operator.operating import describe_problem
from tglm_dist.cli.output import Json, note, print_json
from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.workflows.hosting import await_health, await_page, first_link
from tglm_dist.workflows.studies import cautions

_START_SECONDS, _CERTIFICATE_SECONDS = 240, 90


def host(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The domain name that leads to this server.")],
    study: Annotated[
        Path | None,
        typer.Option(metavar="STUDY.toml", help="Create this study and open a round, in place of a trial."),
    ] = None,
    email: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where the certificate's authority can reach you.")
    ] = None,
    acme: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Another authority's ACME directory. By default Let's Encrypt's."),
    ] = None,
    own_proxy: Annotated[
        bool, typer.Option("--own-proxy", help="Leave HTTPS to a web server that this machine already has.")
    ] = False,
    json: Json = False,
) -> None:
    """Serve a cluster from this Debian or Ubuntu server over HTTPS, now and at each boot. Prints a link.

    Getting a certificate accepts its authority's terms. It is safe to run this again.
    """
    from tglm_dist.client.diagnosis import resolve, unknown_name
    from tglm_dist.client.operator import Operator
    from tglm_dist.cluster.hosting.public import setup
    from tglm_dist.cluster.hosting.public.site import LETS_ENCRYPT, Site
    from tglm_dist.study.study_file import load_study

    if own_proxy and (acme or email):
        raise InputError("your own proxy gets its own certificate; leave out --acme and --email")
    site = Site.checked(name, None if own_proxy else acme or LETS_ENCRYPT, email)
    loaded = load_study(study) if study else None
    setup.check_machine()
    # Links keep the name, and an authority allows only a few failed tries.
    if not resolve(site.name):
        problem = unknown_name(site.name)
        raise InputError(f"{problem.cause} {problem.fix} Nothing was done.")
    setup.set_up(site, note)

    note("Waiting for the cluster and its certificate.")
    with Operator(setup.FOLDER) as operator:
        if not await_health(operator, _START_SECONDS):
            raise UnavailableError("the cluster has not started; `journalctl -u tglm` says why")
        problems = await_page(operator, 0 if own_proxy else _CERTIFICATE_SECONDS)
        link = first_link(operator, loaded)
    for text in (*(cautions(loaded) if loaded else ()), *map(describe_problem, problems)):
        note(text)
    is_broken = any(problem.breaks_links for problem in problems)
    if is_broken:
        note("The services are set up, but links do not work yet. Put that right, and run this again.")
    else:
        note(f"{site.address} is being served.")
    if json:
        print_json({"web_address": site.address, "link": link, "problems": list(map(asdict, problems))})
    elif link:
        note(f"A link to '{loaded.name}':" if loaded else "Try it with this link to a trial study:")
        print(link)
    else:
        note("For links to a study with an open round, run `tglm agents invite --links --study NAME`.")
    if is_broken:
        raise typer.Exit(1)
