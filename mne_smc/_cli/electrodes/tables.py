"""Read tables of electrode coordinates, as people and spreadsheets write them."""

import csv
import re

import numpy as np

from .text import Points, as_number, from_angles

_AXIS = re.compile(r"(?:pos[\s_.]*)?([xyz]|theta|phi)(?:[\s_(\[].*)?")
_NAME_HEADINGS = ("name", "label", "labels", "electrode", "channel", "ch_name", "site", "id")
_MISSING = ("", "n/a", "na", "nan", "null", "none", "-", "#n/a")


def _numeric(cells: list[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if as_number(cell) is not None]


def _split(lines: list[str]) -> list[list[str]]:
    """Split the lines by the separator that yields the most rows with several numbers."""
    lines = ["" if line.startswith(("# ", "//", "%")) else line for line in lines]
    tables = [
        [next(csv.reader([line], delimiter=mark, skipinitialspace=True), []) for line in lines]
        for mark in "\t;|,"
    ]
    tables.append([line.split() for line in lines])
    tables = [[[cell.strip().strip("\"'") for cell in row] for row in table] for table in tables]
    return max(tables, key=lambda table: sum(len(_numeric(row)) >= 2 for row in table))


def _columns_by_heading(cells: list[str]) -> tuple[int | None, list[int]] | None:
    headings = [cell.lower() for cell in cells]
    found = {match[1]: k for k, cell in enumerate(headings) if (match := _AXIS.fullmatch(cell))}
    for system in (("x", "y", "z"), ("theta", "phi")):
        if found.keys() >= set(system):
            names = [headings.index(heading) for heading in _NAME_HEADINGS if heading in headings]
            names += [column for column in range(len(cells)) if column not in found.values()]
            return names[0] if names else None, [found[axis] for axis in system]
    return None


def _columns_by_content(cells: list[str]) -> tuple[int | None, list[int]] | None:
    numeric = _numeric(cells)
    if len(numeric) < 3:
        return None
    if len(numeric) > 4:
        raise ValueError("it has more than four columns of numbers, and none headed x, y and z")
    names = [column for column, cell in enumerate(cells) if cell and column not in numeric]
    names += numeric[:-3]  # A fourth number counts the rows.
    return names[0] if names else None, numeric[-3:]


def read_table(lines: list[str]) -> Points:
    """Return each row's name, if the table has names, and its x, y and z."""
    rows: Points = []
    columns = None
    for number, cells in enumerate(_split(lines), 1):
        if headed := _columns_by_heading(cells):
            columns = headed
        columns = columns or _columns_by_content(cells)
        if columns is None or not _numeric(cells):  # A title, a heading or a remark.
            continue
        name, axes = columns
        cells = cells + [""] * max(name or 0, *axes)
        if all(cells[axis].lower() in _MISSING for axis in axes):
            continue
        position = [as_number(cells[axis]) for axis in axes]
        if None in position:
            raise ValueError(
                f"line {number}, {lines[number - 1]!r}, has a coordinate that is no number"
            )
        values = np.array(position)
        point = values if len(values) == 3 else from_angles(*values)
        rows.append((None if name is None else cells[name], point))
    if not rows:
        raise ValueError("it has no rows with x, y and z, or under headings theta and phi")
    return rows
