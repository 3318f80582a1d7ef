"""Links as cards to print and cut out, each with its QR code."""

from collections.abc import Sequence
from pathlib import Path

import segno
from jinja2 import Environment, PackageLoader, StrictUndefined

from tglm_dist.client.statuses import Invited
from tglm_dist.files import write_private
from tglm_dist.study.study import Study

# As on the page, the Spanish is a model's translation.
_WORDS = {
    "en": "Scan this with your phone's camera to take part. Keep it private: whoever has it can answer as "
    "you and see your payment.",
    "es": "Escanea este código con la cámara de tu teléfono para participar. No lo compartas: quien lo "
    "tenga puede responder en tu nombre y ver tu pago.",
}


def write_sheet(path: Path, study: Study, invited: Sequence[Invited]) -> None:
    environment = Environment(
        loader=PackageLoader("tglm_dist.workflows", "."), autoescape=True, undefined=StrictUndefined
    )
    language = base if (base := study.language.partition("-")[0]) in _WORDS else "en"
    html = environment.get_template("qr_sheet.html").render(
        title=study.title or study.name,
        language=language,
        words=_WORDS[language],
        cards=((agent.label, agent.link, _drawing(agent.link or "")) for agent in invited),
    )
    write_private(path, html)


def _drawing(link: str) -> str:
    return segno.make(link, error="m", micro=False).svg_data_uri(omitsize=True, light="#fff")
