"""Torabi and Rao's simulation (their section 5.1) against their Tables 1, 3, 4 and 5."""

from dataclasses import replace

import numpy as np

from sae_core.models import area, sub_area
from sae_core.prediction import Sample
from sae_core.settings import Model, Settings

PATTERNS = (
    (260, 280, 300, 320, 340, 360),
    (230, 280, 300, 320, 365, 650),
    (100, 280, 300, 380, 750, 2000),
)
EFFECTS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "double exponential": lambda rng, shape: rng.laplace(0, 0.5**0.5, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
}
# For each table, the six groups of patterns (a), (b) and (c).
PRINTED = {
    ("normal", "reml"): """
        -0.6 0.6 0.0 -0.1 0.6 -0.4   -0.5 0.6 0.0 -0.1 0.6 -0.7   -0.4 0.5 -0.2 -0.4 0.1 -0.9
        124 125 127 129 130 131      122 125 127 129 132 150      110 125 127 133 156 212
        122 122 123 124 125 126      120 122 123 124 126 136      114 122 122 126 140 179
        104 104 104 105 105 105      104 104 104 105 105 105      102 104 104 105 105 104""",
    ("normal", "ml"): """
        -0.9 0.2 -0.5 -0.5 0.1 -1.0  -0.8 0.2 -0.5 -0.5 0.1 -1.5  -0.3 0.1 -0.6 -0.9 -0.9 -2.7
        124 125 127 129 130 131      121 125 127 129 132 149      110 125 127 133 156 212
        121 122 123 124 125 125      120 122 122 124 126 136      113 121 122 125 139 179
        104 104 104 105 105 105      104 104 104 105 105 105      102 104 104 105 105 104""",
    ("normal", "fay-herriot"): """
        -0.5 0.6 0.0 0.0 0.7 -0.4    -0.5 0.6 0.0 0.0 0.6 -0.7    -3.9 -0.7 -1.2 -1.1 -0.3 -1.5
        124 125 127 129 130 131      121 125 127 129 132 150      110 125 127 133 155 211
        122 122 123 124 125 126      120 122 123 124 126 137      113 121 122 126 140 179
        104 104 104 105 105 105      104 104 104 105 105 106      102 104 104 105 105 104""",
    ("double exponential", "reml"): """
        0.7 1.5 0.6 0.3 -0.5 -0.4    0.8 1.5 0.5 0.3 -0.7 -1.2    0.9 0.6 -0.3 -0.9 -2.4 -2.6
        125 126 128 129 131 132      122 126 128 129 133 150      111 126 128 133 157 213
        123 123 125 125 127 127      121 123 124 125 127 138      116 123 124 127 142 180
        105 105 104 106 105 105      105 105 104 106 105 105      103 105 104 104 105 104""",
    ("exponential", "reml"): """
        1.1 1.0 0.6 -0.1 0.0 -0.8    1.5 1.1 0.6 -0.1 -0.1 -1.7   1.9 -0.1 -0.5 -1.6 -2.2 -3.2
        125 127 128 129 131 132      123 127 128 129 133 151      111 127 128 133 157 213
        123 124 126 126 127 128      122 124 126 126 128 138      117 124 125 128 142 180
        105 105 105 105 105 105      105 105 106 106 106 106      104 105 105 105 105 104""",
}


def printed(effects, method):
    """(tables, patterns, groups)"""
    return np.array(PRINTED[effects, method].split(), dtype=float).reshape(4, 3, 6)


def tolerances(effects):
    """In points, for one run of 5,000 samples."""
    return np.array([3, 4, 4, 1.5 if effects == "normal" else 2.5])


def simulate(effects, method, pattern, replicates=5000, seed=1):
    """(tables, groups). Each parent's fourth sub-area has no sample: its EBLUP is their (2.13)."""
    rng = np.random.default_rng(seed)
    D = np.outer(np.repeat(pattern, 5), [1, 1, 1, np.nan])
    v = 300**0.5 * EFFECTS[effects](rng, (replicates, 30, 1))
    truth = v + 300**0.5 * EFFECTS[effects](rng, (replicates, 30, 4))
    y = truth + np.sqrt(D) * rng.normal(size=truth.shape)
    codes, flat = np.arange(120), y.reshape(replicates, -1)
    sample = Sample(codes, flat, D.ravel(), np.ones((120, 1)), ("1",), parent=codes // 4)
    model = Model(type="sub-area", parent="parent", formula="1", method=method)
    ours = sub_area.refit(sample, Settings(model=model)).predict(sample)
    plain = Settings(model=Model(formula="1", method=method))
    rival = area.refit(replace(sample, parent=None), plain).predict(sample)

    def mse(estimate, target=truth):
        return ((estimate.reshape(replicates, 30, -1) - target) ** 2).mean(axis=0)[:, :3]

    def efficiency(theirs, own):
        return np.sqrt(theirs.mean(axis=1) / own.mean(axis=1))

    own = mse(ours.estimate)
    by_parent = [
        (ours.mse.mean(axis=0).reshape(30, 4)[:, :3] / own).mean(axis=1) - 1,
        efficiency(mse(y), own),
        efficiency(mse(y[..., :3].mean(axis=2), v), mse(ours.estimate[:, 3::4], v)),
        efficiency(mse(rival.estimate), own),
    ]
    return 100 * np.reshape(by_parent, (4, 6, 5)).mean(axis=2)


def main():
    print("| Effects | Method | Table 1 | Table 3 | Table 4 | Table 5 | Cells out of tolerance |")
    print("|---|---|--:|--:|--:|--:|---|")
    for effects, method in PRINTED:
        found = np.stack([simulate(effects, method, pattern) for pattern in PATTERNS], axis=1)
        gaps = np.abs(found - printed(effects, method))
        outside = [
            f"Table {'1345'[t]} ({'abc'[p]}) A{g + 1}: {found[t, p, g]:.1f}"
            for t, p, g in np.argwhere(gaps > tolerances(effects)[:, None, None])
        ]
        worst = " | ".join(f"{gap:.1f}" for gap in gaps.max(axis=(1, 2)))
        print(f"| {effects} | {method} | {worst} | {'; '.join(outside) or 'none'} |")


if __name__ == "__main__":
    main()
