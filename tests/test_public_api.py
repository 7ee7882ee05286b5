"""No released name, argument, default, attribute, column or flag can vanish."""

from pathlib import Path

from public_api import list_public


def test_the_public_surface_is_the_recorded_one():
    released = set((Path(__file__).parent / "data/public_api.txt").read_text().splitlines())
    present = list_public()
    assert not released - present, "These are released, so they have to stay."
    assert not present - released, "Add these to the list, if they are meant to be public."
