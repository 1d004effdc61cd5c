"""Which figures are withheld: those that fail a rule, and enough others to hide them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.errors import SaeError, first_few
from sae_core.product import Publish
from sae_core.publication.circuits import Tier, protect
from sae_core.publication.reliability import effective_cv
from sae_core.publication.table import Table, ranks_within, refined

_KINDS = ("aggregates", "benchmark_totals", "unit_totals", "areas")


@dataclass(frozen=True)
class Withheld:
    """Masks over the rows of a `Table`."""

    areas: np.ndarray
    aggregates: np.ndarray
    benchmark_totals: np.ndarray
    unit_totals: np.ndarray
    spared: np.ndarray
    """Units whose only area fails the rule on CVs, and is published since their total is."""


class _System:
    """Figures and sums under one numbering.

    The sums are the aggregates, the benchmark totals and the unit totals, in that order. The
    figures are those sums and then the areas: a withheld sum is an unknown that enters it alone.
    """

    def __init__(self, table: Table) -> None:
        groups, units, areas = len(table.aggregates), len(table.units), table.areas
        self.edges = np.cumsum([groups, units, units])
        self.size = self.edges[-1] + len(areas)
        self.kind = np.searchsorted(self.edges, np.arange(self.size), side="right")
        totals = table.units[["benchmark_total", "estimate"]].to_numpy().T.ravel()
        exists = ~np.isnan(np.concatenate([table.aggregates["estimate"], totals, [np.nan]]))
        benchmark = np.where(areas["benchmarked"], groups + table.unit_of, -1)
        sums = np.vstack([table.groups_of, benchmark, groups + units + table.unit_of])
        self.sums = np.where(exists[sums] & (table.weights > 0), sums, -1)
        self.lengths = np.bincount(self.sums[self.sums >= 0], minlength=self.edges[-1])

        cell = np.zeros(len(areas), dtype=int)
        for row in self.sums:
            cell = refined(cell, row)
        # Areas of one cell enter the same sums, so any of them can stand for the others.
        self.cell = np.concatenate([np.arange(self.edges[-1]), self.edges[-1] + cell])
        estimate = areas["estimate"].to_numpy()
        self.at_zero = self.join(areas=(estimate == 0) & (estimate >= 0).all())
        cv = effective_cv(areas["cv"], areas["mse"]).astype(np.float32)
        self.preference = np.argsort(np.concatenate([self.lengths, -cv]), kind="stable")

    def join(self, **parts: np.ndarray) -> np.ndarray:
        """A mask over all figures, from masks over some kinds of them."""
        mask = np.zeros(self.size, dtype=bool)
        for name, part in zip(_KINDS, np.split(mask, self.edges), strict=True):
            part[:] = parts.get(name, False)
        return mask

    def sums_of(self, figure: int) -> list[int]:
        area = figure - self.edges[-1]
        return [figure] if area < 0 else [row for row in self.sums[:, area].tolist() if row >= 0]

    def tier(self, mask: np.ndarray, each: int = 1) -> Tier:
        """The first few figures of each cell, with those at zero apart."""
        lists = []
        for at_zero in (False, True):
            figures = self.preference[(mask & (self.at_zero == at_zero))[self.preference]]
            ranks = ranks_within(self.cell[figures], np.zeros(len(figures)))
            lists.append(figures[ranks < each].tolist())
        return Tier(*lists)

    def protect(
        self, targets: np.ndarray, withheld: np.ndarray, *offers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What to withhold of `offers` beside `withheld`, and the targets still exposed."""
        given = self.tier(withheld, each=2)
        at_risk = np.isin(self.cell, self.cell[targets])
        shown = [figure for figure in (*given.figures, *given.one_way) if at_risk[figure]]
        tiers = []
        for offer in offers:
            tiers.append(self.tier(offer & ~withheld))
            withheld = withheld | offer
        found = protect(shown, given, tiers, self.sums_of, self.lengths.tolist())
        more, exposed = np.zeros((2, self.size), dtype=bool)
        more[list(found[0])] = exposed[list(found[1])] = True
        return more, exposed


def withhold(table: Table, rules: Publish) -> Withheld:
    """Complements are areas. A sum goes only where no choice of areas would do."""
    system = _System(table)
    failing, spared = _failing(table, rules, system)
    renewed = system.join(
        aggregates=~table.settled,
        benchmark_totals=table.renewed,
        unit_totals=table.renewed,
        areas=table.renewed[table.unit_of],
    )
    # In order of preference. Unit totals are never offered.
    offers = [renewed & (system.kind == _KINDS.index(kind)) for kind in ("areas", *_KINDS[:2])]

    withheld, exposed = np.zeros((2, system.size), dtype=bool)
    if table.previous is not None:
        # What stays withheld keeps its old complements: any others have been published.
        before = _before(table, system)
        withheld = before & (failing | ~renewed)
        more, exposed = system.protect(withheld, withheld, *(before & o for o in offers), *offers)
        withheld = (withheld | more) & ~exposed
    # New complements lie in the rerun's own figures, or the two versions' difference would tell.
    new = failing & renewed & ~withheld & ~exposed
    more, unsafe = system.protect(new, (withheld | new) & renewed, *offers)
    withheld, exposed = withheld | new | more, exposed | unsafe

    parts = dict(zip(_KINDS, np.split(withheld & ~exposed, system.edges), strict=True))
    if (lost := exposed[system.edges[-1] :]).any():
        raise SaeError(
            f"the area {first_few(table.areas['area'][lost])} must be withheld, but would follow "
            "from totals that stay published. Make a new release, or loosen [publish]"
        )
    return Withheld(**parts, spared=spared)


def _failing(table: Table, rules: Publish, system: _System) -> tuple[np.ndarray, np.ndarray]:
    """The figures that fail a rule, and the units whose only area is let off."""

    def imprecise(frame: pd.DataFrame) -> np.ndarray:
        cv = effective_cv(frame["cv"], frame["mse"])
        return (cv > (rules.suppress_cv or np.inf)) & frame["estimate"].notna().to_numpy()

    least = rules.suppress_sample_size or 0
    sample = table.areas["sample_size"].fillna(0).to_numpy()
    small, unsure = sample < least, imprecise(table.areas)
    counts = table.weights > 0
    alone = counts & (table.by_unit(counts) == 1)[table.unit_of]
    # Such an area is its unit's total. Imprecision is no reason to hide that; a small sample is.
    hidden, spared = table.by_unit(alone & small) > 0, alone & unsure & ~small
    few = (table.by_group(sample) < least) & table.aggregates["estimate"].notna().to_numpy()
    failing = system.join(
        aggregates=imprecise(table.aggregates) | few,
        benchmark_totals=hidden & table.units["benchmark_total"].notna().to_numpy(),
        unit_totals=hidden,
        areas=(small | unsure) & ~spared,
    )
    return failing, table.by_unit(spared) > 0


def _before(table: Table, system: _System) -> np.ndarray:
    """The figures that the amended version withheld."""
    units = table.before("units")
    blank = units[["estimate", "benchmark_total"]].isna().to_numpy() & ~np.isnan(
        table.units[["estimate", "benchmark_total"]].to_numpy()
    )
    return system.join(
        aggregates=(table.before("aggregates")["flag"] == "suppressed").to_numpy(),
        unit_totals=blank[:, 0],
        benchmark_totals=blank[:, 1],
        areas=(table.before("estimates")["flag"] == "suppressed").to_numpy(),
    )
