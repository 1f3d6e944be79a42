import base64
import re

from tests.support.dav import davs3


def test_the_first_run_prints_a_login_that_later_runs_accept(serve, tmp_path):
    first = serve(home="home")
    user, password = re.search(r"user: +(\S+)\n +password: (\S+)", first.output).groups()
    first.client(f"{user}:{password}").put("/file", b"data")
    assert first.stop() == 0

    later = serve(home="home")
    assert later.client(f"{user}:{password}").get("/file").body == b"data"
    later.client().get("/file", check=401)
    users_file = tmp_path / "home/CONFIG/davs3/users.yaml"
    assert password not in later.output + users_file.read_text()
    assert str(users_file) in later.output
    assert users_file.stat().st_mode & 0o777 == 0o600


def test_a_first_run_that_fails_does_not_spend_the_login(tmp_path):
    (tmp_path / "unrelated").touch()
    run = davs3("serve", tmp_path, "--port", 0, "--users-file", tmp_path / "users.yaml")
    assert (run.returncode, run.stdout) == (1, "")
    assert not (tmp_path / "users.yaml").exists()


def test_user_lets_in_that_login_and_no_other(serve, tmp_path):
    server = serve("--user", "zoë", env={"DAVS3_PASSWORD": "pä:ss"}, home="home")
    server.client("zoë:pä:ss").put("/file", b"data")
    latin_1 = base64.b64encode("zoë:pä:ss".encode("latin-1")).decode()
    assert server.client(authorization=f"Basic {latin_1}").get("/file").body == b"data"

    for login in (None, "zoë:", "zoë:pä", "zoe:pä:ss", ":pä:ss"):
        reply = server.client(login).get("/file", check=401)
        assert reply.headers["WWW-Authenticate"].startswith("Basic ")
    for header in ("Basic", "Basic ?", "Basic a", "Basic é", "Bearer token"):
        server.client(authorization=header).delete("/file", check=401)
    assert "pä:ss" not in server.output
    assert not (tmp_path / "home/CONFIG").exists()


def test_anonymous_asks_for_no_login_and_makes_none(serve, tmp_path):
    server = serve("--anonymous", home="home")
    server.client().put("/file", b"data", check=201)
    assert not (tmp_path / "home/CONFIG").exists()
