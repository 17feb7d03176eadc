"""Makes names and values fit to be read in a line: short but distinct."""

from collections import defaultdict
from collections.abc import Iterable
from os.path import commonprefix


def short_labels(texts: Iterable[str], most: int, dots: str) -> dict[str, str]:
    """A label for each text that has over `most` characters. No two texts get the same one."""
    distinct, room = dict.fromkeys(texts), most - len(dots)
    alike: dict[str, list[str]] = defaultdict(list)
    for text in distinct:
        if len(text) > most:  # names that are alike mostly differ at their ends, so the middle goes
            alike[text[: room - room // 2] + dots + text[-(room // 2) :]].append(text)
    labels: dict[str, str] = {}
    uses = dict.fromkeys(distinct, 1)
    for ends, group in alike.items():
        shared = len(commonprefix(group))  # noqa: RUF071 (these are no paths)
        for text in group:
            label = ends if len(group) == 1 else _around(text, shared, most - 2 * len(dots), dots)
            uses[label] = uses.get(label, 0) + 1
            labels[text] = label if uses[label] == 1 else f"{label} ({uses[label]})"
    return labels


def _around(text: str, place: int, room: int, dots: str) -> str:
    """Both ends, and the part where the text first differs from others."""
    end, middle = room // 4, room - room // 4 * 2
    start = max(end, min(place - middle // 3, len(text) - end - middle))
    return dots.join([text[:end], text[start : start + middle], text[-end:]])
