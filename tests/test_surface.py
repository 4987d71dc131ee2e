"""Programs that were written against a release keep working."""

from pathlib import Path

from surface import surface

RECORDED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_nothing_public_is_removed_renamed_or_moved():
    assert RECORDED - set(surface()) == set()


def test_nothing_becomes_public_by_accident():
    assert set(surface()) - RECORDED == set(), "make it private, or add its lines to tests/surface.txt for good"
