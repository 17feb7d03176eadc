"""What to put before a command to run it as a container would."""

import shutil
import subprocess

import pytest

WITH_OWN_PROCESS_IDS = ["unshare", "--map-root-user", "--pid", "--kill-child"]


def with_read_only(folder):
    script = 'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"'
    return ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(folder)]


needs_namespaces = pytest.mark.skipif(
    not shutil.which("unshare") or subprocess.run([*WITH_OWN_PROCESS_IDS, "true"], capture_output=True).returncode != 0,
    reason="needs Linux's user namespaces",
)
