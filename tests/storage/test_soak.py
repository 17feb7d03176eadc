"""The soak, in short. `python -m bench.soak` runs it in full."""

import json
import subprocess
import sys
from pathlib import Path


def test_no_change_is_lost_doubled_or_wrong():
    command = [sys.executable, "-m", "bench.soak", *["--kills=8", "--following=8", "--corruptions=12", "--cuts=0"]]
    soak = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)
    assert soak.returncode == 0, soak.stdout + soak.stderr
    kills, following, corruptions = (next(iter(json.loads(line).values())) for line in soak.stdout.splitlines())
    assert kills["kills"] == 8 and kills["changes"] > 500
    assert (
        following["kills"] >= 8 and following["changes read under --follow"] and following["rows removed by a change"]
    )
    assert corruptions["corruptions"] == 12 > corruptions.get("harmless", 0)
