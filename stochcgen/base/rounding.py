"""Figures without the noise that arithmetic leaves in their last digits."""

from typing import Any

import numpy as np
import pandas as pd


def tidy(value: Any) -> Any:
    """Round every float in a number, an array, a table or any nest of them to 12 significant digits."""
    if isinstance(value, float | np.floating):
        return float(f"{value:.12g}")
    if isinstance(value, dict):
        return {key: tidy(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(tidy, value))
    if isinstance(value, pd.DataFrame):
        return value.assign(**{name: value[name].map(tidy) for name in value.select_dtypes("float")})
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.reshape(tidy(value.ravel().tolist()), value.shape)
    return value
