import base64
import re
import zlib
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from davs3.errors import Damaged
from davs3.objlayout import (
    Dirent,
    Entry,
    Extent,
    Origin,
    decode_directory,
    encode_directory,
    entry_from_object,
    new_entry,
    new_id,
    object_metadata,
)
from davs3.store import ObjectInfo

EXAMPLE = b"s3magic@dir11@1111@s3magic@s3magic@dir12@1112@s3magic@"

ids = st.text("abcxyz0123", min_size=1, max_size=20)
numbers = st.integers(0, 1 << 50)
names = st.one_of(
    st.text(st.characters(codec="utf-8", exclude_characters="/"), min_size=1),
    st.lists(st.sampled_from(["@", "s3magic", ".", "\n"]), min_size=1).map("".join),
).filter(lambda name: name != ".")
entries = st.builds(
    Entry,
    name=names,
    object_id=ids,
    file_id=ids,
    version=ids,
    is_folder=st.booleans(),
    size=numbers,
    created=numbers,
    modified=numbers,
    written=numbers,
    prior_modified=st.none() | numbers,
    position=numbers,
    mode=st.sampled_from([0, 0o644, 0o755]),
    content_type=st.none() | ids,
    sha1=st.none() | ids,
    properties=st.dictionaries(st.text(), st.text(), max_size=2),
    extents=st.none()
    | st.lists(st.builds(Extent, numbers, numbers, ids, numbers, numbers), max_size=2).map(tuple),
    origin=st.none() | st.builds(Origin, st.text(), st.floats(0, 1e10), ids),
)


def with_record(text: bytes) -> bytes:
    return b"s3magic@.@%b@s3magic@" % base64.b64encode(zlib.compress(text))


def test_a_directory_is_its_entries_and_then_the_attribute_record():
    body = encode_directory([new_entry("dir11", "1111", 0), new_entry("dir12", "1112", 0)], 7)
    assert re.fullmatch(re.escape(EXAMPLE) + rb"s3magic@\.@[A-Za-z0-9+/=]+@s3magic@", body)


def test_a_directory_without_a_record_is_read():
    listing = decode_directory("0", EXAMPLE)
    assert listing.position == 0
    assert listing.entries == [Dirent("dir11", "1111"), Dirent("dir12", "1112")]
    assert decode_directory("1112", b"").entries == []


def test_an_at_sign_is_stored_as_a_slash_and_all_else_as_utf8():
    body = encode_directory([new_entry("zoë@s3magic@", "1", 0)], 1)
    assert body.startswith("s3magic@zoë/s3magic/@1@s3magic@".encode())


@settings(max_examples=60, deadline=None)
@given(st.lists(entries, max_size=4, unique_by=lambda e: e.name), numbers, st.none() | entries)
def test_a_directory_comes_back_as_it_was_written(listed, position, own):
    own = own and replace(own, name=".", object_id="0")
    listing = decode_directory("0", encode_directory(listed, position, own))
    assert (listing.entries, listing.position, listing.own) == (listed, position, own)


def test_attributes_stay_with_their_entry_when_another_program_edits_the_directory():
    a, b = new_entry("a", "1", 10), new_entry("b", "2", 20)
    body = encode_directory([a, b], 3).replace(b"@a@1@", b"@a@9@")
    listing = decode_directory("0", b"s3magic@new@3@s3magic@" + body)
    assert listing.entries == [Dirent("new", "3"), Dirent("a", "9"), b]


@pytest.mark.parametrize(
    "body",
    [
        b"hello",
        EXAMPLE[:-1],
        EXAMPLE + b"\n",
        b"s3magic@a@1@wrong@",
        b"s3magic@a@@s3magic@",
        b"s3magic@a@davs3/format@s3magic@",
        b"s3magic@a@%b@s3magic@" % (b"1" * 21),
        b"s3magic@.@!!@s3magic@",
        b"s3magic@.@%b@s3magic@" % base64.b64encode(zlib.compress(b"{}")[:-2]),
        with_record(b"[]"),
        with_record(b'{"position":Infinity,"entries":{}}'),
        with_record(b"[" * 200_000),
    ],
    ids=range(12),
)
def test_a_damaged_directory_is_reported_by_its_id(body):
    with pytest.raises(Damaged, match="1111"):
        decode_directory("1111", body)


def test_new_ids_are_twenty_characters_of_base32():
    fresh = {new_id() for _ in range(500)}
    assert len(fresh) == 500
    assert all(re.fullmatch("[a-z2-7]{20}", each) for each in fresh)


def test_an_entry_can_be_rebuilt_from_the_attributes_of_its_object():
    entry = replace(new_entry("a", "1", 30), size=5, created=10, modified=20, mode=0o600)
    info = ObjectInfo("1", 5, "etag", 99.0, object_metadata(entry, 5, "volume"))
    assert entry_from_object(Dirent("a", "1"), info, is_folder=False) == entry


@pytest.mark.parametrize("metadata", [{}, {"mtime": "soon", "ctime": "inf", "filesize": "1"}])
def test_an_object_s_own_length_and_date_stand_in_for_bad_attributes(metadata):
    info = ObjectInfo("1", 5, "etag", 99.5, metadata)
    entry = entry_from_object(Dirent("a", "1"), info, is_folder=False)
    assert entry == replace(new_entry("a", "1", 99), size=5)
