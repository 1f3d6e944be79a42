import json

import pytest
from click.testing import CliRunner

from davs3 import Volume
from davs3.cli import davs3 as commands
from davs3.errors import SetupError
from tests.support.dav import davs3
from tests.support.trees import digests, objects


@pytest.fixture
def run(tmp_path):
    with Volume.open(tmp_path / "volume") as volume:
        volume.make_folder("/docs")
        for path in "/docs/a.txt", "/docs/b.txt", "/c\n.jpg":
            volume.write(path, b"12345")

    def run(command, *args, code=0):
        words = [command, str(tmp_path / "volume"), *args]
        result = CliRunner().invoke(commands, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in args else result.output.splitlines()

    return run


def test_only_numbers_in_their_usual_spelling_become_integers(run):
    pairs = "n=-7", "n=8", "zip=007", "mixed=1", "mixed=x=y", "kept=5", "empty="
    assert run("tag", "/docs", *pairs, "--string", "kept", "--json") == {
        "n": [-7, 8],
        "zip": ["007"],
        "mixed": ["1", "x=y"],
        "kept": ["5"],
        "empty": [""],
    }


def test_tags_are_replaced_removed_and_printed(run):
    run("tag", "/docs", "a=1", "b=2", "c=3")
    run("tag", "/docs", "a=x", "a=y", "--remove", "b")
    assert run("tag", "/docs") == ["a=x", "a=y", "c=3"]


@pytest.mark.parametrize("args", [["b"], ["a=1", "--remove", "a"], ["--string", "b"]])
def test_a_muddled_change_sets_nothing(run, args):
    run("tag", "/docs", "fine=1", *args, code=2)
    assert run("tag", "/docs") == []


def test_find_filters_sorts_and_limits(run):
    run("tag", "/docs/a.txt", "year=2021", "project=apollo", "draft=yes")
    run("tag", "/docs/b.txt", "year=2022", "draft=no")
    run("tag", "/c\n.jpg", "year=10000")
    query = "year > 2020 and (project = apollo or not draft = yes)"
    assert run("find", query) == ["/docs/a.txt", "/docs/b.txt"]
    assert run("find", "has year", "--sort", "-year", "--limit", "2") == [
        "/c\\n.jpg",
        "/docs/b.txt",
    ]
    assert run("find", "not has project", "--in", "/docs") == ["/docs/b.txt", "/docs/"]
    assert run("find", "type = image/jpeg", "-l")[0].split()[::3] == ["5", "/c\\n.jpg"]
    (found,) = run("find", "draft = no", "--json")
    assert (found["path"], found["tags"]) == ("/docs/b.txt", {"year": [2022], "draft": ["no"]})


def test_a_bad_query_gets_one_line(tmp_path):
    done = davs3("find", tmp_path, "year >")
    assert done.returncode == 1
    assert done.stderr == "davs3: expected a value but found the end, at column 7\n"


def test_find_keeps_its_index_and_leaves_cached_pages_alone(run, tmp_path):
    cache = tmp_path / "cache"
    with Volume.open(tmp_path / "volume", cache_dir=cache) as volume:
        volume.read("/docs/a.txt")
    before = digests(cache)
    assert any(name.endswith(".pages") for name in before)
    run("find", "is file", "--cache-dir", str(cache))
    assert digests(cache).items() > before.items()


@pytest.mark.parametrize(
    "words",
    [
        "ls VOLUME",
        "find VOLUME a=1",
        "tag VOLUME / a=1",
        "trash list VOLUME",
        "trash restore VOLUME /a",
        "trash empty VOLUME --yes",
        "export VOLUME out",
    ],
)
def test_a_mistyped_prefix_is_no_empty_volume(moto_place, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    args = [a for word in words.split() for a in (moto_place.args if word == "VOLUME" else [word])]
    with pytest.raises(SetupError, match="found no volume"):
        CliRunner().invoke(commands, args, catch_exceptions=False)
    assert objects(moto_place) == {}
    assert digests(tmp_path) == {}
