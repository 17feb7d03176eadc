"""Kills the command, cuts its power and damages its store at random. Fails if a change is lost, doubled or wrong.

python -m bench.soak --kills 1000 --following 1000 --cuts 1000 --corruptions 1000
"""

import argparse
import json
import os
import random
import sys
import tempfile
from contextlib import chdir

from .processes import FRUGAL


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.soak", description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--following", type=int, default=1000, help="kills under --follow, while the rules change")
    parser.add_argument("--corruptions", type=int, default=1000)
    parser.add_argument("--cuts", type=int, default=1000, help="of power, rounded up to whole lives; needs strace")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    os.environ.update(FRUGAL)  # before Arrow and numpy are imported
    from .soak_damage import damage_at_random
    from .soak_following import kill_while_following
    from .soak_kills import kill_at_random
    from .soak_power import cut_power

    faults = 0
    trials = {"kills": kill_at_random, "following": kill_while_following}
    for name, trial in (trials | {"cuts": cut_power, "corruptions": damage_at_random}).items():
        if count := vars(options)[name]:
            with tempfile.TemporaryDirectory(prefix="soak-") as folder, chdir(folder):
                tally = trial(count, random.Random(options.seed))
            print(json.dumps({name: dict(sorted(tally.items()))}), flush=True)
            faults += tally["faults"]
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
