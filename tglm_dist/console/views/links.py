"""Links for respondents: one each, or one for a whole panel."""

import secrets

import segno
from starlette.responses import Response

from tglm_dist.client.operator import Invitees
from tglm_dist.console import choices
from tglm_dist.console.fields import Field, Ticks, Upload, Whole
from tglm_dist.console.forms import Form, Group
from tglm_dist.console.views.rounds import on_the_cluster
from tglm_dist.console.visit import Visit
from tglm_dist.console.words import counted
from tglm_dist.errors import InputError
from tglm_dist.tables.reader import read_roster
from tglm_dist.workflows.links import MAX_CARDS, attestable, panel_caution, write_invited
from tglm_dist.workflows.qr_sheet import write_sheet

_MOST, _SHOWN = 20_000, 10


def links(visit: Visit) -> Response:
    with visit.operator() as operator:
        if (status := on_the_cluster(operator, visit.name)) is None:
            return visit.page(
                "not_yet.html", "Links", lacking="Links lead to a study that is on the cluster."
            )
        study = status.study
        roster = [
            Upload(
                "roster",
                "A table of people",
                "CSV or Excel, with an id for each. Someone who has a link gets the same again.",
            ),
            Field("id_column", "Its column of ids", "By default, id.", look="short"),
            Ticks(
                "attest",
                "Take these answers from the table",
                "Respondents are then not asked them.",
                options=choices.answers(study.features),
            ),
        ]
        count = Whole("count", "How many links?", "One for each person.", look="short", least=1, most=_MOST)
        groups = [
            Group("", [count]),
            Group("Or make them from a list of people", roster[: 2 + bool(study.features)], folded=True),
        ]
        form = Form(groups, {"count": 1})
        if (asked := visit.answers(form)) is not None:
            with visit.blaming(form, "roster" if "roster" in visit.uploads else "count"):
                who: Invitees = asked.get("count", 0)
                if "roster" in visit.uploads:
                    columns = [attestable(operator, name) for name in asked.get("attest", ())]
                    with visit.uploaded("roster") as path:
                        people = dict(
                            read_roster(path, columns, id_column=asked.get("id_column", "id")).entries
                        )
                    if len(people) > _MOST:
                        raise InputError(
                            f"the console makes up to {_MOST:,} links at a time; split the table"
                        )
                    who = people if columns else list(people)
                if not who:
                    raise InputError("enter how many links you need, or choose a table of people")
                # With the page's own key, sending it twice makes no spare links.
                invited = operator.invite(who, key=visit.posted.get("key"), link_to=study.name)
                table = visit.offer_later(
                    f"{study.name}-links.csv", lambda path: write_invited(path, "link", invited)
                )
                sheet = visit.offer_later(
                    f"{study.name}-cards.html", lambda path: write_sheet(path, study, invited)
                )
                return visit.page(
                    "invited.html",
                    f"{counted(len(invited), 'link')} made",
                    invited=invited[:_SHOWN],
                    count=len(invited),
                    table=table,
                    sheet=sheet if len(invited) <= MAX_CARDS else "",
                    back=visit.url("links"),
                )
    hidden = {"key": visit.posted.get("key") or secrets.token_hex(8)}
    return visit.ask(
        form, "Links", "Make the links", "links.html", hidden=hidden, has_panel=bool(study.panel)
    )


def panel(visit: Visit) -> Response:
    with visit.operator() as operator:
        study, status = operator.study(visit.name).study, operator.panel(visit.name)
        cap = Whole(
            "cap", "Most people that it admits", needed="Enter a number", look="short", least=1, most=10**8
        )
        form = Form([Group("", [cap])], {"cap": status.cap})
        if asked := visit.answers(form):
            with visit.blaming(form, "cap"):
                operator.panel(visit.name, cap=asked["cap"])
                return visit.go(visit.url("links/panel"), "The limit is changed.")
    is_open = bool(study.panel and study.panel.open)
    code = segno.make(status.link, error="m", micro=False).svg_data_uri(scale=5, light="#fff")
    return visit.ask(
        form,
        "The open link" if is_open else "The panel's link",
        "Change the limit",
        "panel.html",
        panel=status,
        code=code if is_open else "",
        cautions=filter(None, [panel_caution(study, status)]),
        back=visit.url("links"),
    )
