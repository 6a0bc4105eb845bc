"""How well predicted values agree with measured ones."""

from typing import Any

import numpy as np

from sorter_models.arrays import Floats


def root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def agreement(predicted: Floats, measured: Floats) -> dict[str, Any]:
    """`rpd` is the measured results' standard deviation over `rmse`. None is undefined."""
    rmse, varies = root_mean_square(predicted - measured), np.ptp(measured) > 0
    return {
        "count": len(measured),
        "rmse": rmse,
        "bias": float(np.mean(predicted - measured)),
        "r2": 1 - rmse**2 / float(measured.var()) if varies else None,
        "rpd": float(measured.std(ddof=1)) / rmse if varies and rmse else None,
    }
