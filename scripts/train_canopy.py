"""Fit the network that finds crowns from above to generated flights, and write its weights.

    python scripts/train_canopy.py

Run it after any change to `pyramid` or `votes` in arboris.stand.canopy. It needs PyTorch. No real scan is used.
"""

from typing import Any

import numpy as np

from arboris.perceptrons.network import WEIGHTS
from arboris.stand.canopy.crowns import FLOOR
from training.flights import fly
from training.voting import Scan, fit_votes

STANDS, FLIGHTS, STEPS, RATE = 1500, 3, 5000, 0.01


def scans_of(seed: int) -> list[Scan]:
    scans = [Scan(flight.xyz, flight.above(flight.xyz), flight.tree) for flight in fly(seed, FLIGHTS)]
    return [scan for scan in scans if np.sum((scan.height > FLOOR) & (scan.tree >= 0)) > 100]


if __name__ == "__main__":
    scans = [scan for seed in range(STANDS) for scan in scans_of(seed)]
    weights = fit_votes(lambda rng: scans[rng.integers(len(scans))], STEPS, RATE, {})
    halved: dict[str, Any] = {name: values.astype(np.float16) for name, values in weights.items()}
    np.savez(WEIGHTS / "votes.npz", **halved)
