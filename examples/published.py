"""Printing our figures beside published ones, for the scripts that redo the five works."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Figure:
    label: str
    ours: float
    printed: str  # as in print, so that its last digit shows the rounding
    error: float = 0.0  # the Monte Carlo error of the difference, theirs and ours together
    unsound: str = ""  # why the printed figure cannot be right

    @property
    def agrees(self) -> bool:
        """Within one unit of the last printed digit, and four Monte Carlo errors."""
        digits, _, exponent = self.printed.lower().partition("e")
        rounding = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        return abs(self.ours - float(self.printed)) <= rounding + 4 * self.error


@dataclass
class Report:
    figures: list[Figure] = field(default_factory=list)

    def section(self, title: str) -> None:
        print(f"\n{title}\n{'':46}{'ours':>12}{'published':>12}")

    def add(self, label: str, ours, printed: str, error=0.0, unsound: str = "") -> None:
        figure = Figure(label, float(ours), printed, float(error), unsound)
        self.figures.append(figure)
        remark = unsound or ("" if figure.agrees else "differs")
        print(f"  {label:44}{figure.ours:12.6g} {printed:>11}  {remark}".rstrip())

    def show(self, label: str, ours) -> None:
        """A figure of ours that has no published counterpart."""
        print(f"  {label:44}{float(ours):12.6g}")

    def disagreements(self) -> list[Figure]:
        """The figures that should agree and do not."""
        return [figure for figure in self.figures if not (figure.unsound or figure.agrees)]


def run(main: Callable[..., Report]) -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="a few cells of each table")
    main(quick=parser.parse_args().quick)
