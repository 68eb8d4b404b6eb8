"""DBH and volume from height and crown, by power laws that start from the literature and learn from local trees."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats

#: The fewest trees that a relation is fitted to. With fewer, chance misleads more than the general relation does.
LEAST_TREES = 5
#: The scatter that a relation starts with counts as much as this many trees.
_PRIOR_TREES = 4
#: A tree this many standard deviations off, such as a broken one or a wrong partner, has half the weight in the fit.
_OUTLIER = 3.0
#: Rounds of fitting and weighing the trees anew by their misses.
_REWEIGHTINGS = 10


@dataclass(frozen=True)
class PowerLaw:
    """``log y = c[0] + c[1:] @ log(x / typical)``, with what is known of its errors."""

    typical: Floats
    coefficients: Floats
    covariance: Floats
    #: The standard deviation of log y among the trees of one stand.
    scatter: float
    #: For a calibrated law: the least and the greatest predictors that it has seen, and the law that it started from.
    span: Floats | None = None
    start: "PowerLaw | None" = None

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """For rows of predictors, the mean, which adds up to a stand's total, and the variance of its logarithm.

        Trees of much one size tell nothing of how saplings differ from them. So beyond the sizes that it has seen, a
        calibrated law goes on with the exponents that it started from, and with their uncertainty.
        """
        within = x if self.span is None else np.clip(x, *self.span)
        terms = self._terms(within)
        level, variance = terms @ self.coefficients, _variance(terms, self.covariance)
        if self.start is not None:
            beyond = np.log(x / within)
            level += beyond @ self.start.coefficients[1:]
            variance += _variance(beyond, self.start.covariance[1:, 1:])
        return np.exp(level + self.scatter**2 / 2), self.scatter**2 + variance

    def calibrated(self, x: Floats, y: Floats) -> "PowerLaw":
        """The Bayesian update: few or alike trees move the level, and many unlike ones the exponents too."""
        terms, target, precision = self._terms(x), np.log(y), np.linalg.inv(self.covariance)
        # Outliers are first judged by the published exponents. A broken stem, short for its girth, lies so far from the
        # others that a free fit would bend to it, and then see nothing odd.
        miss = target - terms @ self.coefficients
        scatter, weight = self.scatter, _weight(miss - np.median(miss), self.scatter)
        for _ in range(_REWEIGHTINGS):
            weighted = terms.T * weight / scatter**2
            covariance = np.linalg.inv(precision + weighted @ terms)
            coefficients = covariance @ (precision @ self.coefficients + weighted @ target)
            miss = target - terms @ coefficients
            weight = _weight(miss, scatter)
            freedom = max(weight.sum() - np.trace(covariance @ weighted @ terms), 0)
            scatter = float(np.sqrt((_PRIOR_TREES * self.scatter**2 + weight @ miss**2) / (_PRIOR_TREES + freedom)))
        inliers = x[weight >= weight.max() / 2]
        return PowerLaw(
            self.typical, coefficients, covariance, scatter, np.array([inliers.min(0), inliers.max(0)]), self
        )

    def _terms(self, x: Floats) -> Floats:
        return np.c_[np.ones(len(x)), np.log(x / self.typical)]


def _weight(miss: Floats, scatter: float) -> Floats:
    """Each tree's weight in a fit: 1, but falling steeply for an outlier."""
    return 1 / (1 + (miss / (_OUTLIER * scatter)) ** 8)


def _variance(terms: Floats, covariance: Floats) -> Floats:
    return np.einsum("ij,jk,ik->i", terms, covariance, terms)


def _power_law(factor: float, powers: list[float], typical: list[float], sds: list[float], scatter: float) -> PowerLaw:
    """From a published equation, which gives the mean. `sds` are those of the coefficients between stands."""
    level = np.log(factor) + np.dot(powers, np.log(typical)) - scatter**2 / 2
    return PowerLaw(np.array(typical, float), np.r_[level, powers], np.diag(np.square(sds)), scatter)


#: DBH in cm from height and crown diameter in m: the global relation of Jucker et al. 2017, 0.557 (H CD)^0.809. Its
#: published error is that of class means; the deviations here are ours, and let stands differ by a third.
DBH = _power_law(0.557, [0.809, 0.809], [20, 5], [0.35, 0.25, 0.25], 0.22)
#: For field trees without crowns. It starts from a stem 75 times as tall as thick, and is only used calibrated.
DBH_FROM_HEIGHT = _power_law(100 / 75, [1.0], [20], [1.0, 0.3], 0.25)
#: Height in m from DBH in cm. It starts from 20 m at 25 cm, and is only used calibrated.
HEIGHT = _power_law(20 / 25**0.6, [0.6], [25], [1.0, 0.25], 0.15)
#: Whole-tree volume in m³ from D² H in cm² m: equation 4 of Chave et al. 2014, 0.0673 (ρ D² H)^0.976 kg, over the mass
#: of a cubic metre. The density all but cancels, so a middling 0.6 g/cm³ stands for all.
VOLUME = _power_law(0.0673 * 0.6**0.976 / 600, [0.976], [18_000], [0.25, 0.05], 0.25)
