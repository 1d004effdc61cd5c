"""Audit the publication rules on random tables, and time them on large ones."""

import itertools
import time

import numpy as np

from benchmarks.publication_layouts import (
    derivable,
    random_layout,
    ranges,
    release_and_rerun,
    withheld,
)
from sae_core.product import Publish
from sae_core.publication import publish

GROUPINGS = {
    "none": (),
    "nested": ("parent", "division"),
    "one crossing": ("kind",),
    "nested and two crossing": ("parent", "division", "kind", "coast"),
}


def fewest_complements(layout, result, failing):
    """By trying every set of areas, against the sums that `result` publishes."""
    shown, hidden = layout.sums(result)
    targets = np.vstack([np.eye(len(failing))[failing], hidden])
    for count in itertools.count():
        for others in itertools.combinations(np.flatnonzero(~failing), count):
            unknown = failing | np.isin(np.arange(len(failing)), others)
            if not derivable(shown, unknown, targets).any():
                return count


def audit(groupings, layouts=100):
    rules = {"suppress_cv": 0.52, "suppress_sample_size": 1}
    hidden = let_out = fixed = ours = fewest = 0
    for seed in range(layouts):
        first, second, found = release_and_rerun(seed, groupings, **rules)
        hidden += withheld(first).sum() + withheld(second).sum()
        let_out += found

        small = random_layout(seed, groupings, units=3, largest=6)
        areas, result = small.areas, small.published(suppress_cv=0.52)
        failing = withheld(result) & (areas["cv"] > 0.52).to_numpy()
        ours += withheld(result).sum() - failing.sum()
        fewest += fewest_complements(small, result, failing)

        zero = (np.random.default_rng(seed).random(len(areas)) < 0.25) & areas["unit"].duplicated()
        if zero.any() and seed % 2:
            small = small.changed(estimate=areas["estimate"].mask(zero, 0))
            fixed += (ranges(small, small.published(suppress_cv=0.52)) < 1e-6).sum()
    return hidden, let_out, fixed, ours, fewest


def seconds(tables, **rules):
    start = time.process_time()
    result = publish(*tables, Publish(**rules))
    return time.process_time() - start, result


def main():
    print("| Groupings | Withheld | Derivable | Fixed by signs | Complements | Fewest possible |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, groupings in GROUPINGS.items():
        print(f"| {name} | " + " | ".join(f"{n:,}" for n in audit(groupings)) + " |")

    print("\n| Areas | Aggregates | Flags, s | Rounding, s | Not additive | Suppression, s |")
    print("|--:|--:|--:|--:|--:|--:|")
    for units in (100, 1_000, 10_000):
        layout = random_layout(0, GROUPINGS["nested and two crossing"], units, largest=40)
        tables = layout.tables()
        rounding, (areas, _, groups, _) = seconds(tables, round_to=10)
        sums = [areas["estimate"].groupby(layout.areas[g]).sum() for g in layout.groupings]
        apart = (groups["estimate"] != np.concatenate(sums)).sum()
        print(
            f"| {len(areas):,} | {len(groups):,} | {seconds(tables)[0]:.2f} | {rounding:.2f} "
            f"| {apart} | {seconds(tables, suppress_cv=0.58)[0]:.2f} |"
        )


if __name__ == "__main__":
    main()
