"""A round's results, to read and to download. All of it comes from the signed release."""

import base64
import json
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from tglm_dist.console.visit import Visit, attachment, shown_alone
from tglm_dist.protocol.states import State
from tglm_dist.results.fit import Fit
from tglm_dist.results.paper import formats
from tglm_dist.results.paper.contents import parts_of
from tglm_dist.results.paper.document import Paragraph
from tglm_dist.results.paper.methods import methods
from tglm_dist.results.paper.tables import tables
from tglm_dist.workflows.follow_ups import describe_reserve
from tglm_dist.workflows.releases import is_rehearsal, report_page


def shown(fit: Fit) -> dict[str, Any]:
    """What the template `result` draws."""
    parts = parts_of(fit)
    figure = base64.b64encode(formats.render(fit, "svg")).decode()
    return {
        "fit": fit,
        "tables": tables(parts),
        "figure": f"data:image/svg+xml;base64,{figure}",
        "methods": [block.text for block in methods(parts) if isinstance(block, Paragraph)],
    }


def results(visit: Visit) -> Response:
    with visit.operator() as operator:
        settled = [
            each for each in operator.rounds() if each.study == visit.name and each.state == State.SETTLED
        ]
        if not settled:
            return visit.page("not_yet.html", "Results", lacking="Results come when a round closes.")
        round = next((each for each in settled if each.round == visit.number("round")), settled[-1])
        fit = operator.result(visit.name, round.round)
    return visit.page(
        "results.html",
        f"Results of round {round.round}",
        result=shown(fit),
        round=round,
        others=[each.round for each in settled],
        formats={ending: words for ending, (words, _) in formats.FORMATS.items()},
        reserve=describe_reserve(round),
    )


def download(visit: Visit) -> Response:
    name, number, ending = visit.name, visit.number("round", 1), visit.query.get("as", "")
    file = f"{name}-{number}.{ending}"
    with visit.operator() as operator:
        if ending in formats.FORMATS:
            fit, rehearsed = operator.result(name, number), is_rehearsal(operator, name, number)
            return attachment(file, formats.render(fit, ending, rehearsed=rehearsed))
        if ending == "json":
            return attachment(file, json.dumps(operator.export_release(name, number)))
        if ending in ("html", "page"):
            number = operator.release(name, number).round
            page = report_page(operator, name, number, is_rehearsal(operator, name, number))
            return attachment(file, page) if ending == "html" else shown_alone(page)
    raise HTTPException(404)
