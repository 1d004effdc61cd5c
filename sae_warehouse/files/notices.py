"""What reading a file skipped, converted or doubted."""

from collections import Counter, defaultdict

from sae_core.errors import counted, first_few

WARNING = "Warning: "


class Notices:
    """Lines for the user. What many columns share is told once."""

    def __init__(self) -> None:
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._tallies: defaultdict[str, Counter[str]] = defaultdict(Counter)

    def note(self, text: str) -> None:
        self._notes.append(text)

    def warn(self, text: str) -> None:
        self._warnings.append(WARNING + text)

    def tally(self, what: str, column: str, cells: int) -> None:
        if cells:
            self._tallies[what][column] += cells

    def lines(self) -> list[str]:
        tallies = [
            f"{what}: {counted(cells.total(), 'cell')} in {first_few(cells)}"
            for what, cells in self._tallies.items()
        ]
        return [*self._notes, *tallies, *self._warnings]


def quoted(text: str, limit: int = 60) -> str:
    """A cell or a row as a message shows it: short, and with control characters spelled out."""
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")
