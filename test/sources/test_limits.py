"""Small files that would grow huge are refused, in a process whose memory and CPU are capped."""

import subprocess
import sys

import numpy as np
import pytest
import zstandard

from support.bags import Bag
from support.clips import write

CAPPED = """
import resource, sys, time
from pnec_ros.base.errors import InputError
from pnec_ros.calibration.files import read_calibration
from pnec_ros.sources.source import Source

mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 300_000_000, -1))
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 10, -1))
try:
    (read_calibration if sys.argv[1].endswith(".yaml") else Source)(sys.argv[1])
except InputError as error:
    print(error)
"""


def refusal(path):
    command = [sys.executable, "-c", CAPPED, str(path)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def huge_bag(ros1=False):
    bag, side = Bag(ros1), 16_000
    fields = side, side, "mono8", 0, side, np.zeros(side * side, np.uint8)
    bag.records.append((1, "/image", bag.make("sensor_msgs/Image", bag.header(1, ""), *fields)))
    return bag


BOMBS = {
    "zstd message": lambda at: huge_bag().save(at / "bag", compression="MESSAGE"),
    "zstd chunk": lambda at: huge_bag().save(at / "bag", "MCAP", "STORAGE"),
    "lz4 chunk": lambda at: huge_bag(ros1=True).save(at / "a.bag", compression="LZ4"),
    "bz2 chunk": lambda at: huge_bag(ros1=True).save(at / "a.bag", compression="BZ2"),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_message_that_unpacks_past_the_limit(tmp_path, kind):
    assert "over 192 MiB, the limit" in refusal(BOMBS[kind](tmp_path))


def test_a_chunk_past_the_limit_in_a_bag_without_its_index(tmp_path):
    file = next(BOMBS["zstd chunk"](tmp_path).glob("*.mcap"))
    file.write_bytes(file.read_bytes()[:-20])
    assert "over 192 MiB, the limit" in refusal(file)


def test_a_file_that_unpacks_past_the_limit(tmp_path):
    (file := tmp_path / "a.db3.zstd").write_bytes(zstandard.compress(bytes(1 << 24)) * 400)
    assert "zstd -d" in refusal(file)


def test_many_aliases(tmp_path):
    text = f"a: &a {[1] * 1000}\ncamera_matrix: [{'*a, ' * 30000}]"
    assert "aliases" in refusal(write(tmp_path / "c.yaml", text))
