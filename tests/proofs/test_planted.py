"""A quick set of the random models. `benchmarks/planted.py` runs thousands."""

import runpy
from pathlib import Path

import pytest

trial = runpy.run_path(str(Path(__file__).with_name("planted.py")))["trial"]


@pytest.mark.parametrize("seed", range(15))
def test_nothing_false_is_claimed_in_any_variant(seed):
    assert trial(seed, seconds=0.7)[1] == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [15, 16, 19, 22, 24, 27, 29, 37, 42])
def test_every_variant_is_closed(seed):
    assert trial(seed, seconds=120) == (["optimal"] * 4, [])
