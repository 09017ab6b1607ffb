"""A script that prints a workbook's sheets as JSON, or a string saying why it cannot."""

import contextlib
import json
import sys

_MAX_MEMORY = 2**30


def _sheets(path: str, max_cells: int) -> object:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system sets limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY, _MAX_MEMORY))
    from python_calamine import CalamineError, CalamineWorkbook

    sheets = {}
    try:
        with open(path, "rb") as file:  # by its content, whatever its extension claims
            workbook = CalamineWorkbook.from_filelike(file)
        room = max_cells
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            room -= (last_row + 1) * (last_column + 1)
            if room < 0:
                return f"it is larger than the limit of {max_cells:,} cells"
            sheets[name] = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        return str(error)
    return sheets


if __name__ == "__main__":
    print(json.dumps(_sheets(sys.argv[1], int(sys.argv[2])), default=str))
