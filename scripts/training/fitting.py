"""Fitting a perceptron, and writing its weights into the package."""

import warnings
from collections.abc import Iterable

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from arboris.perceptrons.network import WEIGHTS, Network


def fit(
    name: str,
    samples: Iterable[tuple[np.ndarray, np.ndarray]],
    widths: tuple[int, ...],
    decay: float = 0.003,
) -> Network:
    """Fit with a falling learning rate, and fold the features' standardisation into the first layer."""
    features, labels = (np.concatenate(column) for column in zip(*samples, strict=True))
    mean, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
    features = (features - mean) / spread
    model = MLPClassifier(widths, batch_size=512, alpha=decay, warm_start=True, random_state=0, tol=0)
    for rate, epochs in ((3e-3, 8), (1e-3, 4), (2e-4, 2)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.set_params(learning_rate_init=rate, max_iter=epochs).fit(features, labels)
    print(f"{name}: {len(labels)} rows, {labels.mean():.2f} true, accuracy {model.score(features, labels):.3f}")
    layers = [np.vstack(pair) for pair in zip(model.coefs_, model.intercepts_, strict=True)]
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    np.savez(WEIGHTS / f"{name}.npz", *layers)
    return Network(tuple(layers))
