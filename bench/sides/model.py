"""The multinomial logit model of host/algorithms/viewpoints/features.c, and its fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from models.shapes import Array

RIDGE = 0.02  # L2 penalty: keeps the weights finite for separable cases
MAX_ERROR = 0.1  # a case is wrong if its fraction of back-face rays exceeds the minimum by this
MAX_HYPOTHESES = 16


@dataclass
class Case:
    """One augmentation of a scan. Each array has a row for each hypothesis."""

    scan: str
    feature_names: list[str]
    features: Array
    errors: Array
    agreement: NDArray[np.bool_]  # whether two hypotheses orient most surfels equally


class CaseBatch:
    """Cases stacked into arrays, each padded to MAX_HYPOTHESES rows."""

    def __init__(self, cases: list[Case]) -> None:
        def pad_hypotheses(values: NDArray[Any], fill: float) -> NDArray[Any]:
            pad_widths = [(0, MAX_HYPOTHESES - len(values))] + [(0, 0)] * (values.ndim - 1)
            return np.pad(values, pad_widths, constant_values=fill)

        self.cases, self.scans = cases, np.array([case.scan for case in cases])
        self.features = np.array([pad_hypotheses(case.features, 0) for case in cases])
        self.errors = np.array([pad_hypotheses(case.errors, np.inf) for case in cases])

    def compute_probabilities(self, weights: Array, mask: NDArray[np.bool_]) -> Array:
        scores = np.where(self.errors[mask] < np.inf, self.features[mask] @ weights, -np.inf)
        odds = np.exp(scores - scores.max(1, keepdims=True))
        return np.asarray(odds / odds.sum(1, keepdims=True))

    def fit(self, mask: NDArray[np.bool_], warm_start: Array | None = None) -> Array:
        """Maximizes the likelihood of a correct hypothesis, with partial credit for a small
        error."""
        excess_error = (self.errors[mask] - self.errors[mask].min(1, keepdims=True)).clip(0, 1)
        credit = np.exp(-excess_error / (MAX_ERROR / 2)) + 1e-3
        features = self.features[mask]

        def compute_loss(weights: Array) -> tuple[float, Array]:
            case_probabilities = self.compute_probabilities(weights, mask)
            likelihood = (case_probabilities * credit).sum(1, keepdims=True)
            gradient = np.einsum(
                "nh,nhc->c", case_probabilities - case_probabilities * credit / likelihood, features
            )
            return RIDGE * weights @ weights / 2 - np.log(
                likelihood
            ).sum(), gradient + RIDGE * weights

        initial_weights = np.zeros(features.shape[2]) if warm_start is None else warm_start
        return np.asarray(
            minimize(compute_loss, initial_weights, jac=True, method="L-BFGS-B", tol=1e-7).x
        )

    def evaluate(self, weights: Array, mask: NDArray[np.bool_]) -> tuple[Array, Array]:
        """Returns, for each case, the chosen hypothesis's error above the minimum, and the
        confidence in that choice."""
        excess_error, confidence = [], []
        for index, case_probabilities in zip(
            np.flatnonzero(mask), self.compute_probabilities(weights, mask), strict=True
        ):
            case, chosen_index = self.cases[index], case_probabilities.argmax()
            excess_error.append(case.errors[chosen_index] - case.errors.min())
            confidence.append(case_probabilities[: len(case.errors)] @ case.agreement[chosen_index])
        return np.array(excess_error), np.array(confidence)
