"""`maps`: the maps that come with the package."""

from typing import Annotated

from typer import Argument

from mnemonic_store import UsageError

from .common.terminal import print_table


def maps(name: Annotated[str | None, Argument(metavar="[NAME]", help="The map to print.")] = None) -> None:
    """List the built-in maps, or print one to copy and edit."""
    from mnemonic_store._inputs.maps.files import BUILT_IN, built_in

    if name is None:
        print_table((name, built_in(name).partition("\n")[0].removeprefix("// ")) for name in BUILT_IN)
    elif name in BUILT_IN:
        print(built_in(name), end="")
    else:
        raise UsageError(f"there is no built-in map {name!r}: choose from {', '.join(BUILT_IN)}")
