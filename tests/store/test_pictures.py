"""Pictures, from the files beside a study to the store and its backups."""

import hashlib

import pytest

from tests.rig.experiments import png, write_experiment
from tests.store.books import KEY
from tglm_dist import InputError
from tglm_dist.protocol.documents import Announcement
from tglm_dist.store import backup, pictures, rounds, studies
from tglm_dist.study.pictures import Digest, check, in_hand
from tglm_dist.study.study_file import load_study, study_from_json


def sent(study):
    return list(in_hand(study.pictures).values())


def test_terms_name_them_and_a_backup_keeps_those_of_every_round(books, fresh, file, tmp_path):
    first = load_study(path := write_experiment(tmp_path))
    books.write(studies.create, study_from_json(first.model_dump_json()), sent(first))
    assert books.read(studies.get, first.name).study == first
    round, old = books.open(first.name), (tmp_path / "facts.png").read_bytes()
    terms = Announcement.verify(KEY.signing_key, books.read(rounds.document, round.id, "terms")).terms
    assert terms.study.pictures["facts.png"] == hashlib.sha256(old).hexdigest()
    books.write(rounds.cancel, round.id, books.now)
    (tmp_path / "facts.png").write_bytes(new := png("new"))
    books.write(studies.update, first.name, None, None, load_study(path), None, [new])
    backup.back_up(books.database, KEY, file)
    with backup.checked(file, KEY) as saved:
        backup.restore(saved, fresh.database, False, books.now)
    assert [fresh.read(pictures.get, hashlib.sha256(each).hexdigest()) for each in (old, new)] == [old, new]


def test_the_store_checks_them_itself_and_drops_them_with_their_study(books, tmp_path):
    study, script = load_study(write_experiment(tmp_path)), b"<svg onload='alert(1)'/>"
    with pytest.raises(InputError, match=r"'facts\.png' did not come with the study"):
        books.write(studies.create, study, [png("another")])
    other = study.model_copy(update={"pictures": study.pictures | {"facts.png": Digest.of(script)}})
    with pytest.raises(InputError, match="is not PNG"):
        books.write(studies.create, other, sent(other))
    books.write(studies.create, study, sent(study))
    assert books.read(pictures.get, digest := str(study.pictures["facts.png"]))
    books.write(studies.delete, study.name)
    assert books.read(pictures.get, digest) is None


@pytest.mark.parametrize(
    ("content", "said"),
    [(None, "there is no picture"), (b"", "is not PNG"), (b"<svg/>", "is not PNG"), ("large", "over 500 kB")],
)
def test_a_file_that_cannot_be_shown_is_named(tmp_path, content, said):
    path = write_experiment(tmp_path)
    (tmp_path / "story.png").unlink()
    if content is not None:
        (tmp_path / "story.png").write_bytes(png("").ljust(500_001) if content == "large" else content)
    with pytest.raises(InputError, match=said) as caught:
        load_study(path)
    assert "story.png" in str(caught.value)


@pytest.mark.parametrize(("count", "size"), [(40, 1000), (6, 500_000)])
def test_the_limits_on_all_together(count, size):
    contents = dict.fromkeys(map(str, range(count)), png("").ljust(size))
    check(contents)
    with pytest.raises(InputError, match="at most 40 pictures and 3 MB"):
        check(contents | {"more": png("")})
