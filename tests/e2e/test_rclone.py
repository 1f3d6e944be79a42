import os
import shutil
import subprocess

from tests.support.s3 import need


def rclone(*args, **remote):
    """Run it without retries, which would hide a failure. `drive:` has the `remote` options."""
    env = {f"RCLONE_CONFIG_DRIVE_{name.upper()}": value for name, value in remote.items()}
    flags = ["--config=", "--retries=1", "--low-level-retries=1"]
    run = subprocess.run(
        [need("rclone"), *flags, *args], env=os.environ | env, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout + run.stderr


def test_a_tree_is_synced_changed_and_checked_after_a_restart(serve, seaweed_place, source_tree):
    def start():
        return serve(*seaweed_place.args, "--user", "alice", env={"DAVS3_PASSWORD": "secret"})

    remote = {"type": "webdav", "user": "alice", "pass": rclone("obscure", "secret").strip()}
    remote["pacer_min_sleep"] = "0"
    server = start()
    rclone("sync", "--create-empty-src-dirs", source_tree, "drive:tree", url=server.url, **remote)
    shutil.rmtree(source_tree / "cli")
    (source_tree / "app.py").write_text("changed")
    rclone("sync", source_tree, "drive:tree", url=server.url, **remote)
    assert server.stop() == 0

    report = rclone("check", "--download", source_tree, "drive:tree", url=start().url, **remote)
    files = sum(path.is_file() for path in source_tree.rglob("*"))
    assert f": {files} matching files" in report
