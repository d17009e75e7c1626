"""`plugins`, `new-plugin` and `example`."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from gridstow.cli.terminal import bullets, paragraph, quoted, say, table


def plugins(local: Sequence[Path]) -> None:
    from gridstow.cli.reference import KIND_NAMES, plugin_reference
    from gridstow.extension.registry import Registry

    registry, kinds = Registry(local), list(KIND_NAMES.values())
    found = sorted(
        {plugin_reference(offer) for offer in registry.offers},
        key=lambda each: (kinds.index(each.kind), each.name, each.package),
    )
    rows = [(each.name, each.kind, each.package, each.summary) for each in found]
    table([("Plugin", "Kind", "Package", "What it does"), *rows], 4)
    say("\nFor a plugin's settings: gridstow plugins NAME. To switch it on: [plugins.NAME].")
    bullets("Broken packages", registry.broken, "red")
    bullets("Names that clash", registry.clashes(), "red")


def plugin(name: str, local: Sequence[Path]) -> None:
    from gridstow.cli.reference import plugin_reference
    from gridstow.extension.registry import Registry

    found = plugin_reference(Registry(local).find(name))
    say(f"[plugins.{found.name}]  {found.kind}, from {found.package}", "bold")
    paragraph(found.summary)
    if found.details:
        say("\n" + textwrap.indent(found.details, "  "))
    say("\nSettings" if found.settings else "\nIt has no settings.", "bold")
    for each in found.settings:
        default = each.default if each.default == "required" else f"default: {each.default}"
        facts = [each.type, each.unit and f"unit: {each.unit}", default]
        paragraph(f"{each.key}  ({'; '.join(filter(None, facts))})", "  ", "cyan")
        if each.meaning:
            paragraph(each.meaning, "      ")


def new_plugin(name: str, kind: str, folder: Path) -> None:
    from gridstow.scaffold import write_extension

    written = write_extension(name, kind, folder)
    say("\n".join(f"Wrote {path}" for path in written))
    say(f"\nNext: install and test it as {folder / 'README.md'} says.")


def examples() -> None:
    from gridstow.examples import titles

    table([("Example", "Study"), *titles().items()], 2)
    say("\nTo copy one with its data: gridstow example NAME DIR")


def copy_example(name: str, folder: Path) -> None:
    from gridstow.examples import copy

    written = copy(name, folder)
    say(f"{folder} has {', '.join(path.name for path in written)}.")
    say(f"Next: gridstow plan {quoted(written[0])}")
