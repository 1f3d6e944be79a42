import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from davs3.auth import usersfile
from davs3.auth.accounts import checked_name
from davs3.errors import SetupError

HASH = "$argon2id$v=19$m=19456,t=2,p=1$c2FsdHNhbHRzYWx0$SECRETSECRETSECRET"

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


def add(path, name):
    with usersfile.edit(path) as accounts:
        accounts[name] = usersfile.Account(name, HASH)


def test_editors_at_once_lose_nothing(tmp_path):
    path, names = tmp_path / "new/users.yaml", [f"user{number}" for number in range(12)]
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(lambda name: add(path, name), names))
    assert sorted(usersfile.read(path)) == sorted(names)
    assert os.listdir(path.parent) == ["users.yaml"]


@as_root
def test_root_leaves_the_file_to_its_owner_and_closed_to_the_world(tmp_path):
    path = tmp_path / "users.yaml"
    os.chown(tmp_path, 1234, 1234)
    add(path, "alice")
    assert (path.stat().st_uid, path.stat().st_mode & 0o777) == (1234, 0o600)
    os.chown(path, 4321, 5678)
    path.chmod(0o644)
    add(path, "bob")
    status = path.stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o777) == (4321, 5678, 0o640)


def test_a_link_is_followed_unless_it_leads_nowhere(tmp_path):
    (link := tmp_path / "link").symlink_to(real := tmp_path / "real")
    with pytest.raises(SetupError, match="cannot read"):
        add(link, "alice")
    add(real, "alice")
    add(link, "bob")
    assert list(usersfile.read(real)) == ["alice", "bob"]


@pytest.mark.parametrize("name", ["no", "007", "null", "a#b", "Zoë Smith", "a@example.com", "'"])
def test_names_that_yaml_could_misread_come_back(tmp_path, name):
    add(tmp_path / "users.yaml", name)
    assert list(usersfile.read(tmp_path / "users.yaml")) == [name]


@pytest.mark.parametrize(
    "name", ["", "..", "a/b", "a\\b", "a:b", "*", "{user}", "a\nb", "a\u202e", " a", "a.", "é" * 65]
)
def test_names_unfit_for_a_folder_or_a_log_are_refused(name):
    with pytest.raises(SetupError, match="choose another"):
        checked_name(name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(users_file, encoding):
    before = usersfile.read(users_file)
    edited = users_file.read_text() + "  read_only: Yes\n"
    users_file.write_text(edited, encoding, newline="\r\n")
    assert usersfile.read(users_file) == before | {"bob": replace(before["bob"], read_only=True)}


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("a: SECRET", "lines of 'name: value'"),
        ("a:\n  password: SECRET", "argon2 hash"),
        (f"a: {{password: {HASH}}}", "argon2 hash"),
        (f"a:\n  password: {HASH}\n  readonly: true", "did you mean 'read_only'"),
        (f"a:\n  password: {HASH}\n  read_only: ja", "true or false"),
        (f"a:\n  password: {HASH}\n  digest: SECRET", "damaged"),
        (f"no:\n  password: {HASH}", "in quotes"),
        (f"../a:\n  password: {HASH}", "holds '/'"),
        (f"é:\n  password: {HASH}\ne\u0301:\n  password: {HASH}", "twice"),
        ("a:\n  password: *SECRET", "line 2"),
        ("a:\n  password: !SECRET", "line 2"),
    ],
)
def test_a_mistake_is_named_without_quoting_a_secret(tmp_path, content, phrase):
    (path := tmp_path / "users.yaml").write_text(content)
    with pytest.raises(SetupError, match=phrase) as raised:
        usersfile.read(path)
    assert "SECRET" not in str(raised.value)
