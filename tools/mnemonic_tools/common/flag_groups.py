"""Flags that several verbs take, and that reach a verb as one dict: the keywords of one call of the library."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from .options import INPUT, QUERIES, Params, Report, SemanticsIfAny, Unique, option

Flag = tuple[Any, Any]  # its annotation for Typer, and its default
Group = dict[str, Flag]
Values = dict[str, Any]
_Parts = (
    list[str] | None
)  # of a list with commas, so that a flag that is added to a command does not undo an earlier one


def flag(panel: str, metavar: str | None, text: str, kind: Any = str | None, default: Any = None, **more: Any) -> Flag:
    return Annotated[kind, option(panel, metavar, text, **more)], default


def switch(panel: str, name: str, text: str, **more: Any) -> Flag:
    return Annotated[bool, option(panel, None, text, name, **more)], False


def without(group: Group, *names: str) -> Group:
    return {name: item for name, item in group.items() if name not in names}


# For `Store.watch`, but for `param`.
WATCHING: Group = {
    "semantics": (SemanticsIfAny, None),
    "unique": (Unique, False),
    "lateness": flag(QUERIES, "DURATION", "How long AFTER and BEFORE wait for input that is out of order."),
    "report": flag(QUERIES, None, "With 'added', removals are not searched for.", Report, Report.ALL),
    "backfill": switch(QUERIES, "--backfill", "Report the matches that exist already."),
    "evidence": switch(QUERIES, "--evidence", "Give each added row up to 20 of the edges behind it."),
    "param": (Params, None),
}
ASKING = without(WATCHING, "report", "backfill", "evidence")  # for a one-off query
STANDING = WATCHING | {  # but for a replay, whose slices could not agree on a suspension
    "time_limit": flag(QUERIES, "DURATION|off", "Suspend a query that takes longer on one batch; 30s for --rules."),
}
# For `ms.read`, but for `vertices`.
READING: Group = {
    "format": flag(INPUT, "NAME", "Such as csv, lanl or zeek; else told by content."),
    "mapping": (
        Annotated[str | None, option(INPUT, "FILE|NAME", "What edges each row makes; see the verb maps.", "--map")],
        None,
    ),
    "columns": flag(INPUT, "LIST", "Names in order (src,dst,time), or a mapping (src=payer,time=paid_at).", _Parts),
    "types": flag(INPUT, "LIST", "Types where values mislead: zip=text,amount=float,paid=time.", _Parts),
    "date_order": flag(INPUT, "dmy|mdy|ymd", "How to read 03/04/2024."),
    "time_unit": flag(INPUT, "s|ms|us|ns|excel", "What times that are numbers count."),
    "year": flag(INPUT, "YEAR", "The year of the first date, if the dates have none.", int | None),
    "timezone": flag(INPUT, "NAME", "Where dates without a zone were written: Europe/Paris; else UTC."),
    "hours": flag(INPUT, "24|daytime", "CICFlowMeter's times without AM or PM: as written, or 1 to 7 as PM."),
    "decimal": flag(INPUT, "MARK", "The decimal mark: '.' or ','."),
    "encoding": flag(INPUT, "NAME", "Of text not in UTF-8, UTF-16 or Windows-1252."),
    "hash_lines": flag(INPUT, "rows|comments", "What a line is that starts with # or % and looks like a row."),
    "vertices": flag(INPUT, "FILE", "Vertices: name, label and attributes."),
    "sort": switch(INPUT, "--sort", "Order all the input by time first."),
    "on_error": flag(INPUT, "stop|skip", "What to do at a bad row.", str, "stop"),
    "rejects": flag(INPUT, "FILE", "Append skipped and late rows here."),
    "again": switch(INPUT, "--again", "Read files anew that the store has taken."),
    "follow": switch(INPUT, "--follow", "Wait for more rows and files until stopped."),
    "idle_advance": flag(INPUT, "DURATION", "While none come, keep the clock this far behind the machine's."),
}


def store_settings(panel: str) -> Group:
    """For `ms.open`."""
    return {
        "window": flag(panel, "DURATION", "How long an edge lives, such as 3d."),
        "change_window": switch(panel, "--change-window", "Allow a --window other than the store's."),
        "memory_window": flag(panel, "DURATION", "Older edges move to disk."),
        "memory": flag(panel, "SIZE", "The process's memory budget; 2GB at first."),
        "batch_size": flag(panel, "N", "Events handled together.", int | None, min=1),
        "threads": flag(panel, "N", "Threads that search; all cores at first.", int | None, min=1),
        "max_jump": flag(panel, "DURATION", "A time this far ahead is a bad row."),
        "max_ahead": flag(panel, "DURATION|off", "A time this far past the machine's is a bad row; 1d at first."),
        "late": flag(panel, "refuse|drop", "What to do when disorder would make many rows late."),
        "reset_every": flag(panel, "DURATION", "Rebuild the index this often."),
        "keep_changes": flag(panel, "DURATION|off", "Keep the changes this long, for the verb changes."),
    }


def with_groups(**groups: Group) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Typer sees each group's flags in place of the verb's parameter of that name."""

    def decorate(verb: Callable[..., None]) -> Callable[..., None]:
        @wraps(verb)
        def flat(*arguments: Any, **given: Any) -> None:
            for name, group in groups.items():
                given[name] = {key: given.pop(key, default) for key, (_, default) in group.items()}
                given[name] |= {key: ",".join(given[name][key]) for key in ("columns", "types") if given[name].get(key)}
            verb(*arguments, **given)

        def flags(own: Parameter) -> list[Parameter]:
            items = groups.get(own.name, {own.name: (own.annotation, own.default)}).items()
            return [own.replace(name=key, annotation=kind, default=default) for key, (kind, default) in items]

        vars(flat)["__signature__"] = Signature([p for own in signature(verb).parameters.values() for p in flags(own)])
        return flat

    return decorate
