"""Finds the tracks that two frames share, by their ids."""

import numpy as np

from pnec_ros.base.arrays import Integers
from pnec_ros.base.jit import kernel


@kernel
def shared_rows(old_ids: Integers, ids: Integers) -> tuple[Integers, Integers]:
    """Where the ids that both lists hold are in each. Both must ascend."""
    old_rows, rows = np.empty(len(ids), np.int64), np.empty(len(ids), np.int64)
    count = i = 0
    for j in range(len(ids)):
        while i < len(old_ids) and old_ids[i] < ids[j]:
            i += 1
        if i < len(old_ids) and old_ids[i] == ids[j]:
            old_rows[count], rows[count] = i, j
            count += 1
    return old_rows[:count], rows[:count]


@kernel
def ascends(ids: Integers) -> bool:
    falls = 0
    for i in range(1, len(ids)):
        falls += ids[i] <= ids[i - 1]
    return not falls
