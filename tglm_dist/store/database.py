"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from tglm_dist.errors import InputError, UnavailableError
from tglm_dist.files import locked
from tglm_dist.store.scrubbing import PostgresqlScrubber, scrub_sqlite
from tglm_dist.store.tables import cluster

# The newest revision in migrations/versions.
STORE_FORMAT = 3
# Each end probes the other. If a machine vanishes while its peer waits to read, the peer would otherwise keep
# its locks, or its thread, for TCP's default of two hours.
_SERVER_KEEPALIVES = "-c tcp_keepalives_idle=10 -c tcp_keepalives_interval=5 -c tcp_user_timeout=30000"
_MIGRATION_LOCK = 0x74676C6D
_IDS = sa.ARRAY(sa.BigInteger).with_variant(sa.JSON(), "sqlite")


class Database:
    """A store. A `write` block is durable when it ends; a `read` block sees one moment."""

    def __init__(self, url: str) -> None:
        try:
            parsed = sa.make_url(url)
        except (ArgumentError, ValueError):
            parsed = sa.make_url("unknown://")
        self.url, self.kind = url, parsed.get_backend_name()
        if self.kind == "sqlite":
            self._path, self._inode = Path(parsed.database or ""), 0
            self._reader, self._writer = _sqlite(self._path, "DEFERRED"), _sqlite(self._path, "IMMEDIATE")
        elif self.kind in ("postgresql", "postgres"):
            self.kind, self._scrubber = "postgresql", PostgresqlScrubber()
            # A process that hangs in the middle of a write must not keep its locks.
            writing = "-c synchronous_commit=on -c idle_in_transaction_session_timeout=120s"
            self._reader = _postgresql(parsed, "REPEATABLE READ", "-c default_transaction_read_only=on")
            self._writer = _postgresql(parsed, "READ COMMITTED", writing)
        else:
            raise InputError("database_url must look like postgresql://USER:PASSWORD@HOST/DATABASE")

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with _explained(), self._reader.begin() as connection:
            self._check_same_file()
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        with _explained(), self._turn(), self._writer.begin() as connection:
            self._check_same_file()
            yield connection

    def _check_same_file(self) -> None:
        """An open connection would go on committing to a removed file, which no restart can find."""
        if self.kind != "sqlite":
            return
        try:
            inode = self._path.stat().st_ino
        except FileNotFoundError:
            inode = 0
        self._inode = self._inode or inode
        if not inode or inode != self._inode:
            raise UnavailableError(
                "the store's file was removed or replaced while in use; restart `tglm serve`"
            )

    def _turn(self) -> AbstractContextManager[None]:
        """SQLite's writers poll for its lock with sleeps. Queueing on a file hands it over at once."""
        return locked(Path(f"{self._path}-turn")) if self.kind == "sqlite" else nullcontext()

    def migrate(self, signing_key: bytes) -> None:
        """Create the tables or bring them up to date, and check that they belong to these keys."""
        with self.write() as connection:
            if self.kind == "postgresql":
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            found = 0
            if sa.inspect(connection).has_table("alembic_version"):
                found = int(connection.scalar(sa.text("SELECT version_num FROM alembic_version")))
            if found > STORE_FORMAT:
                raise InputError(
                    f"the store has format {found}, and this tglm reads up to {STORE_FORMAT}; upgrade tglm"
                )
            if found < STORE_FORMAT:
                _upgrade(connection)
            owner = connection.scalar(sa.select(cluster.c.signing_key))
            if owner is None:
                connection.execute(cluster.insert().values(signing_key=signing_key))
            elif owner != signing_key:
                raise InputError("this store was made under another master key; use its own master.key")

    def scrub(self) -> bool:
        """Drop the old copies of deleted rows that the database keeps. False if some may be left."""
        with _explained(), self._turn():
            raw = self._writer.raw_connection()
            try:
                driver: Any = raw.driver_connection
                return scrub_sqlite(driver) if self.kind == "sqlite" else self._scrubber.scrub(driver)
            except self._writer.dialect.loaded_dbapi.Error:
                return False
            finally:
                raw.invalidate()

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class _Among(FunctionElement[Any]):
    inherit_cache = True


@compiles(_Among)
def _compile_among(element: _Among, compiler: SQLCompiler, **options: Any) -> str:
    form = "{} IN (SELECT value FROM json_each({}))" if compiler.dialect.name == "sqlite" else "{} = ANY({})"
    return form.format(*(compiler.process(part, **options) for part in element.clauses))


def among(column: sa.ColumnElement[Any], ids: Sequence[int] | None = None) -> sa.ColumnElement[Any]:
    """`column IN ids` as one parameter: thousands of placeholders take longer to bind than to look up.

    Without `ids`, the statement can be built once and given them each time that it runs.
    """
    return _Among(column, sa.bindparam("ids", ids, _IDS, required=ids is None, unique=ids is not None))


def insert_many(connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert whole rows, in the table's order of columns, without SQLAlchemy's work for each."""
    if not rows:
        return
    names = ",".join(f'"{column.name}"' for column in table.columns)
    if connection.dialect.name == "sqlite":
        marks = ",".join("?" * len(table.columns))
        connection.exec_driver_sql(f"INSERT INTO {table.name} ({names}) VALUES ({marks})", list(rows))
        return
    driver: Any = connection.connection.driver_connection
    statement = f"COPY {table.name} ({names}) FROM STDIN"
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for row in rows:
                copy.write_row(row)
    except connection.dialect.loaded_dbapi.Error as error:
        raise DBAPIError(statement, None, error) from None


def lock_cluster(connection: sa.Connection) -> None:
    """Take this before any other lock."""
    connection.execute(sa.select(cluster.c.signing_key).with_for_update())


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except DBAPIError as error:
        # Only the first line: the details that follow it can quote a row.
        cause = str(error.orig).partition("\n")[0]
        if getattr(error.orig, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            raise UnavailableError(
                f"the store is damaged ({cause}); stop `tglm serve`, move store.db* away and restore a backup"
            ) from None
        raise UnavailableError(f"the store failed ({cause}); {_advice(error, cause)}") from None
    except (sa.exc.TimeoutError, OSError) as error:
        cause = getattr(error, "strerror", None) or "no free connection"
        raise UnavailableError(f"the store failed ({cause}); check its server and its free space") from None


def _advice(error: DBAPIError, cause: str) -> str:
    if "unsupported startup parameter" in cause:
        return "point database_url at PostgreSQL itself, since a pooler such as PgBouncer drops its settings"
    if getattr(error.orig, "sqlstate", None) == "42501":
        return "let the role in database_url own the database and its tables"
    if error.statement is None and cause.startswith(("connection", "failed to resolve", "invalid")):
        return "check database_url, and that its server is up"
    return "check its server and its free space"


def _sqlite(path: Path, mode: str) -> sa.Engine:
    def connect() -> sqlite3.Connection:
        # mode=rw: a store that has gone missing must not come back empty.
        uri = f"{path.resolve().as_uri()}?mode=rw"
        connection = sqlite3.connect(uri, 60, isolation_level=None, check_same_thread=False, uri=True)
        for pragma in (
            "journal_mode=WAL",
            "synchronous=FULL",
            # On macOS a plain fsync leaves the data in the drive's cache. Other systems ignore this.
            "fullfsync=ON",
            "secure_delete=ON",
            "wal_autocheckpoint=16000",
        ):
            connection.execute(f"PRAGMA {pragma}")
        return connection

    engine = sa.create_engine(
        "sqlite://",
        creator=connect,
        poolclass=sa.QueuePool,
        max_overflow=32,
        # Each connection has its own cache of pages. Taking turns would fill them all.
        pool_use_lifo=True,
        hide_parameters=True,
    )
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(f"BEGIN {mode}"))
    return engine


def _postgresql(url: sa.URL, isolation: str, options: str) -> sa.Engine:
    defaults = {
        "connect_timeout": 5,
        "tcp_user_timeout": 30_000,
        "keepalives_idle": 10,
        "keepalives_interval": 5,
    }
    # The last value of a setting counts, so the URL's own can change the probes and cannot undo `options`.
    everything = " ".join([_SERVER_KEEPALIVES, *url.normalized_query.get("options", ()), options])
    try:
        return sa.create_engine(
            url.set(drivername="postgresql+psycopg"),
            isolation_level=isolation,
            pool_size=2,
            max_overflow=6,
            pool_pre_ping=True,
            hide_parameters=True,
            connect_args={
                **{name: value for name, value in defaults.items() if name not in url.query},
                "client_encoding": "utf8",
                "options": everything,
            },
        )
    except ImportError:
        raise InputError("PostgreSQL needs its driver; install tglm-dist with the [postgres] extra") from None


def _upgrade(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, "head")
