"""Digests of the values that a product reads, for telling whether its input has changed."""

import hashlib
import json
from collections.abc import Iterable

import numpy as np


def digest(parts: Iterable[object]) -> str:
    """A SHA-256 of arrays and plain values. It does not depend on the platform."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype != object:
            # One spelling of NaN and of zero.
            content = np.where(np.isnan(part), np.nan, part + 0.0).astype("<f8").tobytes()
        elif isinstance(part, np.ndarray):
            content = json.dumps([v if isinstance(v, str) else None for v in part]).encode()
        else:
            content = json.dumps(part).encode()
        total.update(len(content).to_bytes(8, "little") + content)
    return total.hexdigest()
