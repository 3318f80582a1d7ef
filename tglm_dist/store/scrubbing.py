"""Getting erased keys out of PostgreSQL's files.

VACUUM FULL copies a deleted row into the new file if any snapshot might still see it, and says nothing. Who
holds snapshots is hidden from an ordinary role, and includes other databases, standbys and prepared
transactions. But the table's `relfrozenxid` becomes the horizon that the rewrite used, so that is checked.
"""

import time
from typing import Any

_ERASURES = "SELECT era, (SELECT count(ended_at) FROM rounds), stale_statistics FROM timeline"
_FILE = "SELECT pg_relation_filenode(CAST(%s AS regclass))"
_IS_PAST = """
    SELECT pg_relation_filenode(oid) <> %s AND age(relfrozenxid) < age(CAST(%s AS xid))
    FROM pg_class WHERE oid = CAST(%s AS regclass)
"""
_MAY_REWRITE_CATALOGS = (
    "SELECT pg_has_role(datdba, 'USAGE') FROM pg_database WHERE datname = current_database()"
)


class Scrubber:
    def __init__(self) -> None:
        # The erasures last seen, and a transaction id that is later than all of them. It is kept from one try
        # to the next, or on a server that is never without an open transaction no try would succeed.
        self._after: tuple[object, str] = None, ""

    def scrub(self, driver: Any) -> bool:
        driver.autocommit = True
        driver.execute("SET lock_timeout='200ms'")
        *erasures, stale_statistics = driver.execute(_ERASURES).fetchone() or (None, False)
        if erasures != self._after[0]:
            self._after = erasures, str(driver.execute("SELECT txid_current()").fetchone()[0] % 2**32)
        scrubbed = self._rewrite(driver, "round_keys")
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
