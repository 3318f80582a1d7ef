"""Studies' pictures, by digest."""

from collections.abc import Iterable

import sqlalchemy as sa

from tglm_dist.errors import InputError
from tglm_dist.store.database import insert_many
from tglm_dist.store.tables import pictures
from tglm_dist.study.pictures import Digest, check
from tglm_dist.study.study import Study


def get(connection: sa.Connection, digest: str) -> bytes | None:
    content: bytes | None = connection.scalar(
        sa.select(pictures.c.content).where(pictures.c.digest == digest).limit(1)
    )
    return content


def keep(connection: sa.Connection, study: Study, unverified: Iterable[bytes]) -> None:
    """Refuses a study unless every picture that it names is sent with it, or is in the store already."""
    if stray := study.pictures.keys() - set(study.picture_names):
        raise InputError(f"no question shows the picture '{min(stray)[:200]}'; remove it from pictures")
    sent = {str(Digest.of(content)): content for content in unverified}
    contents = {}
    for name in study.picture_names:
        digest = study.pictures.get(name, "")
        if (content := sent.get(digest) or get(connection, digest)) is None:
            raise InputError(f"the picture '{name}' did not come with the study; load it from its file")
        contents[name] = content
        check(contents)
    kept = set(connection.scalars(sa.select(pictures.c.digest).where(pictures.c.study == study.name)))
    new = {digest: contents[name] for name, digest in study.pictures.items() if digest not in kept}
    insert_many(connection, pictures, [(str(digest), study.name, each) for digest, each in new.items()])


def drop(connection: sa.Connection, study: str) -> None:
    connection.execute(pictures.delete().where(pictures.c.study == study))
