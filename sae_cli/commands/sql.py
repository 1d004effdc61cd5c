"""`sae sql`."""

import signal
import sys
from pathlib import Path

import click

from sae_cli.lookup import mend
from sae_cli.options import format_option, warehouse_option
from sae_cli.output import print_rows


# A query may start with a comment, which looks like an option.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("query")
@format_option
@warehouse_option
def sql(query: str, output_format: str, warehouse: Path) -> None:
    """Query the published snapshot, read-only.

    QUERY is one SELECT, DESCRIBE, SHOW, SUMMARIZE, PIVOT or EXPLAIN statement, or - to read it
    from standard input. "SHOW TABLES" lists what there is.
    """
    from sae_warehouse.errors import SnapshotError
    from sae_warehouse.query import query_snapshot

    # Bytes that are not UTF-8 are refused with the query, as they are in an argument.
    text = sys.stdin.buffer.read().decode("utf-8-sig", "surrogateescape") if query == "-" else query

    def answer(thorough: bool) -> None:
        mend(warehouse, thorough)
        with query_snapshot(warehouse, text) as (columns, rows):
            print_rows(columns, rows, output_format)

    # Python may not hear of Ctrl-C before DuckDB is done, and there is nothing to tidy up.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        answer(thorough=False)
    except SnapshotError:
        # The snapshot would not open, and a new one may.
        answer(thorough=True)
    finally:
        signal.signal(signal.SIGINT, handler)
