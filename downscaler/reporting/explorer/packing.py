"""Numbers and names, packed small for the page. `unpack.js` reverses each step."""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

_LARGEST = 2**31 - 2


def pack(columns: Sequence[np.ndarray], decimals: Sequence[int]) -> dict[str, Any]:
    """Arrays of one shape, with one axis or two, each rounded to its `decimals`.

    The whole numbers leave 0 for NaN. They are differenced along each axis, folded so that the
    sign is the lowest bit, sorted into planes of bytes, and deflated.
    """
    stacked = np.array([np.atleast_2d(column) for column in columns], float)
    whole = np.rint(stacked * 10.0 ** np.array(decimals)[:, None, None])
    codes = np.where(abs(whole) < _LARGEST, whole + (whole >= 0), 0).astype("<i4")
    for axis in (1, 2):
        codes = np.diff(codes, axis=axis, prepend=np.int32(0))
    planes = ((codes << 1) ^ (codes >> 31)).ravel().view(np.uint8).reshape(-1, 4).T
    text = _deflated(planes.tobytes(), zlib.Z_RLE)
    return {"text": text, "width": stacked.shape[2], "decimals": list(decimals)}


def pack_names(names: list[str]) -> str:
    return _deflated(json.dumps(names).encode(), zlib.Z_DEFAULT_STRATEGY)


def _deflated(data: bytes, strategy: int) -> str:
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(data) + packer.flush()).decode()
