"""Mending a round's wording."""

import pytest

from tests.rig.studies import make_study
from tests.store.books import KEY
from tglm_dist import InputError, RefusedError
from tglm_dist.protocol.documents import Amendment, Announcement, sign
from tglm_dist.store import amendments, rounds, studies
from tglm_dist.store.rotation import KeyedDatabase


def titled(title, **more):
    return make_study(
        name="s", title=title, panel={"cap": 5, "completion": "https://example.org/C0DE"}, **more
    )


def amend(books, title):
    books.write(amendments.amend, KEY, "s", titled(title), books.now)


def test_each_is_on_the_record_once_and_the_terms_stay(books):
    books.write(studies.create, titled("Slep and wrok"))
    round = books.open("s")
    terms = books.read(rounds.document, round.id, "terms")
    with pytest.raises(RefusedError, match="tglm study amend"):
        books.write(studies.update, "s", None, None, titled("Sleep and wrok"))
    for title in ("Sleep and wrok", "Sleep and work", "Sleep and work"):
        amend(books, title)
    signed = books.read(rounds.document, round.id, "amendment")
    amendment = Announcement.verify(KEY.signing_key, terms).amended(KEY.signing_key, signed).amendment
    assert [each.changes[0]["before"] for each in amendment.corrections] == [
        "Slep and wrok",
        "Sleep and wrok",
    ]
    assert amendment.study.title == books.read(studies.get, "s").study.title == "Sleep and work"
    assert books.read(rounds.document, round.id, "terms") == terms and b"C0DE" not in signed.payload

    with KeyedDatabase(books.database.url, later := KEY.rotated()) as database:
        database.catch_up()
    assert books.read(amendments.corrections, later, round.id) == amendment.corrections


def test_slight_changes_cannot_add_up_and_a_closed_round_stays(books):
    books.write(studies.create, titled("Drinking"))
    round = books.open("s")
    amend(books, "Drinkong")
    amend(books, "Drinkon")
    with pytest.raises(InputError, match="may change"):
        amend(books, "Drunkon")
    books.write(rounds.close, round.id, "closed")
    with pytest.raises(RefusedError, match="not_collecting"):
        amend(books, "Drinkin")


def test_an_agent_takes_no_amendment_of_other_terms_or_of_more_than_wording(books):
    books.write(studies.create, titled("Sleep"))
    terms = Announcement.verify(KEY.signing_key, books.read(rounds.document, books.open("s").id, "terms"))
    cheaper = titled("Sleep", payment={"max": "1"}).model_copy(update={"panel": None})
    for digest, study in [("0" * 64, terms.terms.study), (terms.digest.hex(), cheaper)]:
        signed = sign(KEY.signers, Amendment(terms_digest=digest, corrections=[], study=study))
        with pytest.raises(RefusedError, match="bad_amendment"):
            terms.amended(KEY.signing_key, signed)
