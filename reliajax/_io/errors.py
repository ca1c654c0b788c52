"""The bad cells of a block of rows, of which the earliest is reported."""

from collections.abc import Callable

import numpy as np

from reliajax._io import cells
from reliajax._io.blocks import Block, RawTable
from reliajax._io.summary import Column, skip_advice


class RowErrors:
    """Collects the rows that fail each check."""

    def __init__(self, table: RawTable, block: Block) -> None:
        self._table, self._block = table, block
        self._found: list[tuple[np.ndarray, str | Callable[[int], str]]] = []

    def add(self, rows: np.ndarray, message: str | Callable[[int], str]) -> None:
        """`rows` is a mask. A function makes the message from the row's position in the block."""
        if rows.any():
            self._found.append((rows, message))

    def raise_first(self, kept: np.ndarray) -> None:
        """Raise for the earliest of the `kept` rows, with the first error that it was given."""
        found = [(rows & kept, message) for rows, message in self._found]
        firsts = [(int(rows.argmax()), message) for rows, message in found if rows.any()]
        if firsts:
            row, message = min(firsts, key=lambda pair: pair[0])
            text = message if isinstance(message, str) else message(row)
            raise ValueError(f"{self._table.place} {self._block.lines[row]}: {text}")

    def leave_out(self, row: int) -> str:
        """How the user can do without this row."""
        if self._table.place == "row":
            return "drop that row"
        return f"leave it out with {skip_advice(self._table, self._block.lines[row])}"


def spreadsheet_error(column: Column, cell: str) -> str:
    if cell.startswith(cells.TYPED_ERROR):
        return f"in the column {column.title}, {cells.shown(cell)}"
    return f"the column {column.title} holds the spreadsheet error {cell}"
