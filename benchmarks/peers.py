"""Our speed beside svy-sae's and samplics', with a check that the answers agree.

uv gives each peer its own environment; svy-sae needs python3.12 on the path. Times are
wall-clock, so run this on an idle machine.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from uv import find_uv_bin

import sae_core
from benchmarks.area_speed import areas, regression
from benchmarks.peer_worker import timed

PEERS = {"svy-sae": ("3.12", "svy-sae==0.4.1"), "samplics": ("3.11", "samplics==0.6.1")}
EXAMPLE = Path(__file__).parents[1] / "examples/county-poverty/county-poverty.toml"


def best(work):
    return min((timed(work) for _ in range(5)), key=lambda run: run[0])


def run_peer(peer, cases):
    """The peer's seconds, estimates and MSEs for each case of (y, D, X, replicates)."""
    python, requirement = PEERS[peer]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{i}.npz") for i in range(len(cases))]
        for file, (y, D, X, replicates) in zip(files, cases, strict=True):
            np.savez(file, y=y, D=D, X=X, replicates=replicates)
        command = [
            find_uv_bin(),
            "run",
            "-q",
            "--isolated",
            "--no-project",
            "--no-python-downloads",
        ]
        command += ["--python", python]
        worker = Path(__file__).with_name("peer_worker.py")
        subprocess.run(
            [*command, "--with", requirement, "python", "-P", worker, peer, *files], check=True
        )
        return [dict(np.load(file.with_name(f"{file.stem}-{peer}.npz"))) for file in files]


def bootstrap(y, D, X):
    frame = pd.DataFrame(
        {"area": range(len(y)), "y": y, "D": D, "a": X[:, 1], "b": X[:, 2], "c": X[:, 3]}
    )
    product = sae_core.Product.model_validate(
        {
            "name": "speed",
            "source": {"table": "t", "area": "area", "estimate": "y", "variance": "D"},
            "model": {"formula": "a + b + c"},
            "mse": {"method": "bootstrap", "replicates": 200},
        }
    )
    return best(lambda: sae_core.estimate(frame, product).estimates)


def row(work, ours, peer, theirs, target, noisy=False):
    """One line of the table. Bootstrap MSEs are compared by their mean."""
    seconds, fit = ours
    estimates = np.max(np.abs(theirs["estimate"] - fit.estimate) / np.sqrt(fit.mse))
    ratios = np.asarray(theirs["mse"] / fit.mse)
    mses = abs(ratios.mean() - 1) if noisy else np.abs(ratios - 1).max()
    agree = estimates < 0.01 and mses < 0.03
    print(
        f"| {work} | {seconds:.4f} | {peer} {theirs['seconds']:.2f} | "
        f"{theirs['seconds'] / seconds:,.1f}× | {target} | "
        f"{'yes' if agree else 'NO'}: {estimates:.0e} se, {mses:.0e} of the MSE |"
    )
    return agree


def main():
    counties = pd.read_csv(
        Path(os.environ["SAE_TEST_DATA"], "acs_poverty_2023/counties.csv"), dtype={"fips": str}
    )
    known = counties.dropna(subset="snap_2022")
    X = np.column_stack([np.ones(len(known)), np.log(known[["pop_2021", "snap_2022"]])])
    real = (
        np.log(known["pov_count"].to_numpy()),
        ((known["pov_se"] / known["pov_count"]) ** 2).to_numpy(),
        X,
    )
    small, large = areas(3_143, 0.5), areas(314_300, 0.5)
    svy = run_peer("svy-sae", [(*small, 0), (*large, 0), (*small, 200), (*real, 0)])
    (slow,) = run_peer("samplics", [(*small, 0)])

    print(
        "| Work | Ours, s | Peer, s | Ratio | Target | Answers agree |\n|---|---|---|---|---|---|"
    )
    fits = [best(lambda data=data: sae_core.fay_herriot(*data)) for data in (small, large, real)]
    agree = [
        row("REML with MSEs, 3,143 areas", fits[0], "svy-sae", svy[0], "50×"),
        row("The same", fits[0], "samplics", slow, ""),
        row("The same, 314,300 areas", fits[1], "svy-sae", svy[1], "10×"),
        row(
            "Bootstrap of 200, 3,143 areas", bootstrap(*small), "svy-sae", svy[2], "5×", noisy=True
        ),
    ]
    product = sae_core.Product.from_toml(EXAMPLE.read_text().replace("hirose-lahiri", "reml"))
    seconds, _ = best(
        lambda: sae_core.estimate(counties, product.model_copy(update={"aggregates": ()}))
    )
    work = "`estimate` of the real counties in 51 benchmarked units, beside the peer's single fit"
    agree.append(row(work, (seconds, fits[2][1]), "svy-sae", svy[3], "1×"))
    regressions = fits[1][0] / best(lambda: regression(*large))[0]
    print(f"\n314,300 areas cost {regressions:.1f} weighted regressions (target: at most 15).")
    if not all(agree):
        raise SystemExit("A peer's answers differ from ours.")


if __name__ == "__main__":
    main()
