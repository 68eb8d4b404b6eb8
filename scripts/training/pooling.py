"""Fitting a perceptron that judges a set of rows as a whole (`Network.odds_of_set`). scikit-learn has none."""

from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from arboris.arrays import chance
from arboris.perceptrons.network import LAYERS_BEFORE_POOLING, WEIGHTS, Network

_WIDTHS, _STEPS, _SETS_PER_STEP, _ROWS_PER_SET = (48, 24, 16, 1), 6000, 32, 96
_RATE, _DECAY, _JITTER = 4e-3, 0.08, 0.05
#: Fits from different starts disagree on scans unlike the generated ones, and their mean is then rightly unsure.
_FITS = 3


def fit_sets(name: str, sets: list[np.ndarray], labels: np.ndarray) -> Network:
    """Fit several perceptrons, and write them as one that gives the mean of their log odds."""
    rng = np.random.default_rng(0)
    rows = np.array([np.resize(rng.permutation(own), (4 * _ROWS_PER_SET, own.shape[1])) for own in sets], np.float32)
    mean, spread = rows.mean(axis=(0, 1), dtype=float), rows.std(axis=(0, 1), dtype=float) + 1e-3
    rows = (rows - mean.astype(np.float32)) / spread.astype(np.float32)
    first, *middle, last = zip(*(_fit(rng, rows, labels.astype(np.float32)) for _ in range(_FITS)), strict=True)
    layers = [
        np.hstack(first),
        *(np.vstack([block_diag(*(m[:-1] for m in own)), np.hstack([m[-1] for m in own])]) for own in middle),
        np.vstack([*(m[:-1] for m in last), sum(m[-1] for m in last)]) / _FITS,
    ]
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    np.savez_compressed(WEIGHTS / f"{name}.npz", *layers)
    return Network(tuple(layers))


def _fit(rng: Generator, rows: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Adam with weight decay and a falling rate, on a few rows of a few sets at a time."""
    layers = [
        np.r_[rng.normal(0, np.sqrt(2 / inputs), (inputs, outputs)), np.zeros((1, outputs))].astype(np.float32)
        for inputs, outputs in pairwise((rows.shape[2], *_WIDTHS))
    ]
    moments = [(0 * layer, 0 * layer) for layer in layers]
    for step in range(_STEPS):
        sets, start = rng.integers(len(rows), size=_SETS_PER_STEP), rng.integers(rows.shape[1] - _ROWS_PER_SET)
        # Shifting a set's features together keeps the fit from leaning on small differences between sets.
        jitter = rng.normal(0, _JITTER, (len(sets), 1, rows.shape[2])).astype(np.float32)
        gradients = _gradients(layers, rows[sets, start : start + _ROWS_PER_SET] + jitter, labels[sets])
        for layer, gradient, (mean, square) in zip(layers, gradients, moments, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            layer -= _RATE * (1 - step / _STEPS) * (mean / (np.sqrt(square) + 1e-8) + _DECAY * layer)
    return layers


def _gradients(layers: list[np.ndarray], rows: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Of the cross entropy, for each layer."""
    values, inputs, sums = rows.reshape(-1, rows.shape[2]), [], []
    for depth, layer in enumerate(layers):
        if depth == LAYERS_BEFORE_POOLING:
            values = values.reshape(*rows.shape[:2], -1).mean(axis=1)
        inputs.append(values)
        sums.append(values @ layer[:-1] + layer[-1])
        values = np.maximum(sums[-1], 0)
    error, gradients = (chance(sums[-1]) - labels[:, None]) / len(labels), []
    for depth in reversed(range(len(layers))):
        gradients.append(np.vstack([inputs[depth].T @ error, error.sum(axis=0)]))
        if depth:
            error = error @ layers[depth][:-1].T
            if depth == LAYERS_BEFORE_POOLING:
                error = np.repeat(error / rows.shape[1], rows.shape[1], axis=0)
            error *= sums[depth - 1] > 0
    return gradients[::-1]
