"""Show tables of flows, which are often too long for a terminal."""

from multistate.cli.run import Run
from multistate.report.array_tables import ArrayTable
from multistate.report.stories.brief_tables import in_brief


def show_briefly(run: Run, *tables: ArrayTable) -> None:
    """Print each table, or one view of a long one. A workbook and the report get all of it."""
    for table in tables:
        run.print_table(in_brief(table))
        run.show_table(table, printed=False)
