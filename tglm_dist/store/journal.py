"""Noticing a SQLite file that was put under another file's journal.

A killed server leaves its journal, and SQLite lays that over whatever file then has the store's name. The
mixture has the journal's timeline, so it passes for the latest store, with the copy's rounds and payouts.
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from tglm_dist.errors import InputError

# The era and the step of a `timeline.Mark`.
Place = tuple[int, int]


def check_is_its_own(file: Path, filed: Place) -> None:
    """Before anything opens the store. `filed` is a place that the file itself is known to have reached."""
    journal = Path(f"{file}-wal")
    try:
        if not journal.stat().st_size:
            return
        place, origin = _timeline(file, "immutable=1")
    except (FileNotFoundError, sqlite3.DatabaseError):
        # Without its journal a file need not be readable.
        return
    if origin == "backup" or (place < filed and not _ends_by(file, filed)):
        raise InputError(
            f"{file} is an earlier copy, and {journal.name} beside it was left by the file that it replaced; "
            f"move {journal.name} and {file.name}-shm away, and try again"
        )


def _ends_by(file: Path, filed: Place) -> bool:
    """True of a copy that came back with its own journal, which is whole and only has to be held."""
    try:
        return _timeline(file, "mode=ro")[0] <= filed
    except sqlite3.DatabaseError:
        return False


def _timeline(file: Path, option: str) -> tuple[Place, str]:
    """`immutable=1` leaves the journal out. Neither that nor `mode=ro` moves it into the file."""
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?{option}", uri=True)) as connection:
        has_one = connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'timeline'").fetchall()
        rows = has_one and connection.execute("SELECT era, step, origin FROM timeline").fetchall()
    era, step, origin = rows[0] if rows else (0, 0, "")
    return (era, step), origin
