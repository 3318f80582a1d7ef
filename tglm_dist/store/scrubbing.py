"""Getting what was erased out of the database's files: rounds' keys always, and more after forgetting.

SQLite's `secure_delete` zeroes a row where it lies, but not the copies that it left in a page's free space
when the tree was rebalanced. Only writing the table afresh drops those.

PostgreSQL's VACUUM FULL copies a deleted row into the new file if any snapshot might still see it, and says
nothing. Who holds snapshots is hidden from an ordinary role, and includes other databases, standbys and
prepared transactions. But the table's `relfrozenxid` becomes the horizon that the rewrite used, so that is
checked.
"""

import sqlite3
import time
from typing import Any

_ERASURES = """
    SELECT era, (SELECT count(ended_at) FROM rounds), (SELECT count(ended) FROM reserves),
        stale_rows, stale_statistics
    FROM timeline
"""
# Those in which forgetting deletes or changes a row.
_PERSONAL = (
    "invitations",
    "panel_members",
    "agents",
    "entries",
    "rounds",
    "payment_blocks",
    "payout_lines",
    "report_batches",
)
_FILE = "SELECT pg_relation_filenode(CAST(%s AS regclass))"
_IS_PAST = """
    SELECT pg_relation_filenode(oid) <> %s AND age(relfrozenxid) < age(CAST(%s AS xid))
    FROM pg_class WHERE oid = CAST(%s AS regclass)
"""
_MAY_REWRITE_CATALOGS = (
    "SELECT pg_has_role(datdba, 'USAGE') FROM pg_database WHERE datname = current_database()"
)


def scrub_sqlite(driver: Any) -> bool:
    # Writers wait behind this, so it must not wait long for a backup to finish.
    driver.execute("PRAGMA busy_timeout=200")
    try:
        _rewrite_sqlite(driver)
        rewritten = True
    except sqlite3.Error:
        # On a full disk, emptying the journal is still worth doing.
        driver.rollback()
        rewritten = False
    return not driver.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] and rewritten


def _rewrite_sqlite(driver: Any) -> None:
    if driver.execute("SELECT 1 FROM timeline WHERE stale_rows IS NOT NULL").fetchall():
        driver.execute("VACUUM")
        driver.execute("UPDATE timeline SET stale_rows = NULL")
        return
    driver.execute("BEGIN IMMEDIATE")
    keys = driver.execute("SELECT round, sealed FROM round_keys").fetchall()
    # With no WHERE, this zeroes each of the table's pages whole.
    driver.execute("DELETE FROM round_keys")
    driver.executemany("INSERT INTO round_keys (round, sealed) VALUES (?, ?)", keys)
    driver.commit()


class PostgresqlScrubber:
    def __init__(self) -> None:
        # The erasures last seen, and a transaction id that is later than all of them. It is kept from one try
        # to the next, or on a server that is never without an open transaction no try would succeed.
        self._after: tuple[object, str] = None, ""

    def scrub(self, driver: Any) -> bool:
        driver.autocommit = True
        driver.execute("SET lock_timeout='200ms'")
        *erasures, stale_statistics = driver.execute(_ERASURES).fetchone() or (None, False)
        stale_rows = erasures[-1]
        if erasures != self._after[0]:
            self._after = erasures, str(driver.execute("SELECT txid_current()").fetchone()[0] % 2**32)
        scrubbed = self._rewrite(driver, "round_keys")
        # Only now, so that a horizon which is held back never has the large tables rewritten in vain.
        if scrubbed and stale_rows is not None:
            scrubbed = all(self._rewrite(driver, table) for table in _PERSONAL)
            done = "UPDATE timeline SET stale_rows = NULL WHERE %s AND stale_rows = %s"
            driver.execute(done, [scrubbed, stale_rows])
        if scrubbed and stale_statistics and driver.execute(_MAY_REWRITE_CATALOGS).fetchone()[0]:
            scrubbed = self._rewrite(driver, "pg_catalog.pg_statistic")
            driver.execute("UPDATE timeline SET stale_statistics = false WHERE %s", [scrubbed])
        return scrubbed

    def _rewrite(self, driver: Any, table: str) -> bool:
        # The second try lets the transactions that were in flight at the first one finish.
        for pause in (0, 0.2):
            time.sleep(pause)
            (before,) = driver.execute(_FILE, [table]).fetchone()
            driver.execute(f"VACUUM FULL {table}")
            if driver.execute(_IS_PAST, [before, self._after[1], table]).fetchone()[0]:
                return True
        return False
