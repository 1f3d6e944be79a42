from dataclasses import replace
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from davs3.content.extents import clip, extents_of, objects_of, overlay, punch, with_extents
from davs3.objlayout import Extent, new_entry

FILE = replace(new_entry("file", "whole", 0), size=10)
spans = st.tuples(st.integers(0, 40), st.integers(1, 20))


def sources(extents) -> dict[int, tuple[str, int]]:
    """Where each byte of a file comes from."""
    return {
        extent.offset + step: (extent.object_id, extent.object_offset + step)
        for extent in extents
        for step in range(extent.length)
    }


@settings(deadline=None)
@given(st.lists(st.tuples(st.booleans(), spans), max_size=12), spans)
def test_writes_and_holes_leave_each_byte_with_its_latest_source(steps, window):
    extents, model = [], {}
    for number, (is_write, (start, length)) in enumerate(steps):
        if is_write:
            new = Extent(start, length, str(number), 0, length)
            extents, model = overlay(extents, new), model | sources([new])
        else:
            extents = punch(extents, start, start + length)
            model = {at: model[at] for at in model if not start <= at < start + length}
        assert all(first.end <= second.offset for first, second in pairwise(extents))
        assert all(extent.length > 0 for extent in extents)
        assert sources(extents) == model
    start, end = window[0], sum(window)
    assert sources(clip(extents, start, end)) == {a: model[a] for a in model if start <= a < end}


def test_a_plain_file_is_one_extent_and_an_empty_one_still_owns_its_object():
    assert extents_of(FILE) == (Extent(0, 10, "whole", 0, 10),)
    assert extents_of(replace(FILE, size=0)) == ()
    assert objects_of(replace(FILE, size=0)) == {"whole": 0}


def test_pieces_that_make_up_one_whole_object_become_a_plain_file():
    entry = with_extents(FILE, [Extent(0, 4, "new", 0, 10), Extent(4, 6, "new", 4, 10)], 10)
    assert (entry.object_id, entry.extents) == ("new", None)


def test_a_file_in_extents_does_not_name_an_object_with_other_bytes():
    for size in (4, 20):
        entry = with_extents(FILE, clip(extents_of(FILE), 0, size), size)
        assert entry.object_id != "whole"
        assert objects_of(entry) == {"whole": 10}


def test_neighbours_from_different_places_in_an_object_stay_apart():
    apart = Extent(0, 4, "new", 6, 10), Extent(4, 6, "new", 0, 10)
    assert with_extents(FILE, apart, 10).extents == apart
