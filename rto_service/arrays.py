"""The array type of the numerical code, and its form inside stored state."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

Array = NDArray[np.float64]
Indexes = NDArray[np.intp]
Mask = NDArray[np.bool_]

StoredArray = Annotated[
    Array,
    PlainValidator(lambda value: np.asarray(value, dtype=float)),
    PlainSerializer(lambda value: value.tolist()),
]
