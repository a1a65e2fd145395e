import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pnec_ros import Camera
from pnec_ros.base.errors import InputError
from pnec_ros.sources.source import Source

from support.bags import plain_bag
from support.clips import Clip
from support.commands import metrics, pnec

CONTAINERS = {
    "sqlite": lambda clip, at: plain_bag(clip).save(at / "bag"),
    "mcap": lambda clip, at: plain_bag(clip).save(at / "bag", "MCAP"),
    "zstd": lambda clip, at: plain_bag(clip).save(at / "bag", compression="FILE"),
    "ros1": lambda clip, at: plain_bag(clip, ros1=True).save(at / "a.bag"),
    "ros1 lz4": lambda clip, at: plain_bag(clip, ros1=True).save(at / "a.bag", compression="LZ4"),
}


def storage(bag):
    return bag if bag.is_file() else next(file for file in bag.iterdir() if file.suffix != ".yaml")


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_cut_bag_keeps_every_result_before_the_cut(clip, tmp_path, container):
    bag = CONTAINERS[container](clip, tmp_path)
    pnec("run", bag, "--output", tmp_path / "whole")
    content = storage(bag).read_bytes()
    storage(bag).write_bytes(content[: len(content) * 9 // 10])
    assert "damaged or cut short" in pnec("run", bag, "--output", tmp_path / "cut", code=1)
    whole, cut = ((tmp_path / name / "trajectory.tum").read_text() for name in ("whole", "cut"))
    figures = metrics(tmp_path / "cut")
    assert whole.startswith(cut)
    assert 17 <= figures["frames"] < 24
    assert not figures["complete"]
    assert figures["rpe_1_deg"] < 0.05


@pytest.mark.parametrize("container", CONTAINERS)
def test_any_damage_raises_only_our_error(tmp_path, container):
    tiny = Clip(
        Camera(8, 8, 8.0, 8.0, 4.0, 4.0),
        [np.zeros((8, 8), np.uint8)] * 3,
        np.tile(np.eye(4), (3, 1, 1)),
    )
    bag = CONTAINERS[container](tiny, tmp_path)
    original, outcomes = storage(bag).read_bytes(), set()

    @settings(max_examples=60)
    @given(st.floats(0, 1), st.binary(min_size=1, max_size=8), st.booleans())
    def damage(place, junk, cut):
        start = int(place * len(original))
        storage(bag).write_bytes(
            original[:start] + junk + (b"" if cut else original[start + len(junk) :])
        )
        try:
            outcomes.add(len(list(Source(bag).frames())))
        except InputError:
            outcomes.add("refused")

    damage()
    assert "refused" in outcomes
