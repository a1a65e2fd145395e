"""What makes a kernel compile again, and what is said of compiling."""

import logging
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from pnec_ros import Config
from pnec_ros.base.jit import kernel
from pnec_ros.base.kernel_cache import digest
from pnec_ros.warm_up import warm_up

SOURCE = """
LIMIT, UNUSED = 3, 4
def helper(x):
    'Says what it does.'
    return min(x, LIMIT)
def other(x):
    return x + UNUSED
def kernel(x):
    return 2 * helper(x)  # A comment.
"""


class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


@kernel
def scaled_sum(given: Scaled):
    return given.factor * given.values.sum()


def digest_of(source):
    exec(source, names := {"__name__": "pnec_ros.example"})
    return digest(names["kernel"])


@pytest.mark.parametrize(
    ("old", "new", "recompiles"),
    [
        ("# A comment.", "# Another.\n\n", False),
        ("def helper", "\n\n\ndef helper", False),
        ("Says what", "Tells what", False),
        ("3, 4", "3, 5", False),
        ("x + UNUSED", "x - UNUSED", False),
        ("3, 4", "2, 4", True),
        ("min(", "max(", True),
        ("2 *", "3 *", True),
        ("2 *", "2 +", True),
    ],
)
def test_only_an_edit_that_reaches_a_kernel_changes_its_digest(old, new, recompiles):
    assert (digest_of(SOURCE.replace(old, new)) != digest_of(SOURCE)) == recompiles


def test_a_helper_may_use_an_attribute_of_its_own_name():
    assert digest_of(SOURCE.replace("min(x, LIMIT)", "x.helper")) != digest_of(SOURCE)


def test_nothing_is_said_of_compiling_once_it_is_done(caplog):
    warm_up(Config())
    caplog.clear()
    with caplog.at_level(logging.INFO):
        warm_up(Config())
    assert "ompil" not in caplog.text


def test_a_kernel_of_named_tuples_is_compiled_for_each_layout_and_type_that_it_is_given():
    values = np.arange(6.0)
    for _ in range(2):
        for each in (values, values[::2], values.astype(np.float32), values[::-1]):
            assert scaled_sum(Scaled(each, 2.0)) == 2 * each.sum()
    assert len(scaled_sum.signatures) == 3


def test_the_workers_share_out_every_job(tmp_path):
    """The two shortest jobs stand for all, since the rest take a minute."""
    program = "from pnec_ros.warm_up import _run_workers; _run_workers(['map', 'imu'])"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True, timeout=300)
    compiled = {path.name.partition("-")[0] for path in tmp_path.glob("*.nbc")}
    assert {"repeated_share", "integrate"} <= compiled
