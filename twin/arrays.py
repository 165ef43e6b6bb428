"""Names for the array types that every layer passes around."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Number = Any  # a float, or an array of them that broadcasts
Values = Mapping[str, Number]
