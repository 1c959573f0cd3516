"""Type aliases shared across the package."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: A number, or a function whose parameter names say what it depends on.
CoefficientLike = float | Callable[..., Any]

#: Values for the names that coefficients ask for: axes, t, controls, unknowns and derivatives.
Arguments = Mapping[str, Any]
