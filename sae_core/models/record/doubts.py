"""Warnings about a population table that may not say what the model takes it to say."""

import numpy as np

from sae_core.models.record.design import Frame


def population_warnings(frame: Frame) -> tuple[str, ...]:
    return (*_means(frame), *_compositions(frame))


def _means(frame: Frame) -> list[str]:
    """One for each regressor whose population means are far from the sample's, by any measure."""
    records, found = frame.records, []
    by_area = records.by_area
    sampled = by_area.sizes > 0
    chance = np.sqrt(records.shares @ records.shares) / sampled.sum()
    keys = {*frame.coding.keys, *(term.slope.key for term in frame.coding.terms)} - {()}
    for key in sorted(keys):
        values = records.values[key]
        totals = by_area.sum(values) + frame.areas.sum(records.rest[key])
        listed = np.mean((totals / records.sizes)[sampled])
        seen = records.shares @ values / sampled.sum()
        if abs(listed - seen) > values.std() * max(0.5, 6 * chance):
            found.append(
                f"The population means of {':'.join(key)} average {listed:.3g}, but the sample's "
                f"average {seen:.3g}. Check that the population table holds means, not totals, and "
                "in the records' unit of measure."
            )
    return found


def _compositions(frame: Frame) -> list[str]:
    """One for each term whose groups the population table does not list."""
    found = []
    for k, term in enumerate(frame.coding.terms):
        if missing := [c for c in term.groups if c in frame.records.unlisted]:
            assumed = (
                "the groups are taken as clusters, and each area's unsampled elements to lie in as "
                "few new ones as its sample has, which overstates the MSE"
                if k in frame.coding.clusters
                else "the groups are taken as classes that recur across areas, in the shares of "
                "each area's sample. If they are sampled clusters, the MSEs are far too small"
            )
            found.append(
                f"The population table does not list {' or '.join(missing)}: for the term "
                f"{term.name}, {assumed}. Give it one row for each area and group."
            )
    return found
