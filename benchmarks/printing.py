from dsgejax.report.tables import Rows, Table
from dsgejax.report.terminal import aligned


def print_table(title, header, rows):
    print(f"\n{aligned(Table(title, title, Rows(header, rows)))}")
