"""What the result files show of a study besides its figures."""

import inspect
import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import attrs

from gridstow.extension.base import Option
from gridstow.fields import settings_of
from gridstow.network.changes import NewCapacitor
from gridstow.study.settings import Storage

if TYPE_CHECKING:
    from gridstow.study.plan import Plan
    from gridstow.study.study import Study

T = TypeVar("T")


@attrs.frozen(kw_only=True)
class NetworkMap:
    """The supplied buses, where to draw them, and the pairs to join."""

    buses: Sequence[int | str]
    names: Sequence[str]  # empty where a bus has none but its number
    x: Sequence[float]
    y: Sequence[float]
    to_scale: bool  # the coordinates are the network's own
    supplies: Sequence[int | str]  # the buses connected to the grid above
    from_bus: Sequence[int | str]
    to_bus: Sequence[int | str]


@attrs.frozen(kw_only=True)
class Segment:
    """A typical day."""

    name: str
    days_per_year: float
    net_demand_kw: Sequence[float]  # (24,): of the whole network in year 0, without storage


@attrs.frozen(kw_only=True, repr=False)
class ReportContext:
    """Plain data, so that a result can be stored, or sent from a worker, without its study."""

    meanings: Mapping[str, str]  # of settings and plugins, by dotted key
    segments: tuple[Segment, ...]
    map: NetworkMap | None
    network_json: str | None  # the user's network with the plan in it
    network_file: str = "network.json"  # or plan.dss, which holds the plan alone
    networks: Mapping[str, str] = attrs.field(factory=dict)  # the same year by year, by file name
    input_files: tuple[Path, ...] = ()  # never to be overwritten; not stored
    problems: tuple[str, ...] = ()  # what could not be made; not stored


def describe(study: "Study", plan: "Plan") -> ReportContext:
    """The context of a plan. A part that cannot be made is noted, and never costs the plan."""
    source = study.network.source
    problems: list[str] = []
    return ReportContext(
        meanings=_meanings(study),
        segments=attempt("The demand chart", lambda: _segments(study, plan), problems) or (),
        map=attempt("The network's map", lambda: network_map(study), problems),
        network_json=attempt(
            source.export_name,
            lambda: _exported(study, plan),
            problems,
        ),
        network_file=source.export_name,
        networks=attempt("networks", lambda: _by_year(study, plan), problems) or {},
        input_files=input_files(study),
        problems=tuple(problems),
    )


def _exported(study: "Study", plan: "Plan") -> str:
    """Switched capacitors are in service there."""
    banks = [NewCapacitor(each.bus, each.kva.imag) for each in plan.on_call if each.is_shunt]
    network = attrs.evolve(study.network, changes=(*plan.changes, *banks))
    return network.source.export(network, plan.sites, study.technologies)


def _by_year(study: "Study", plan: "Plan") -> dict[str, str]:
    """A study of storage alone, all bought in year 0, has just the one network."""
    if not (plan.earlier or any(isinstance(each, Option) for each in study.plugins.values())):
        return {}
    years = {0, *(each.year for each in plan.purchases), *(each.year for each in plan.investments)}
    suffix = Path(study.network.source.export_name).suffix
    return {f"networks/year-{y}{suffix}": _exported(study, plan.in_year(y)) for y in sorted(years)}


def input_files(study: "Study") -> tuple[Path, ...]:
    """Where the study's inputs are, on this machine."""
    return tuple((Path(study.source).parent / name).absolute() for name in study.inputs)


def attempt(name: str, make: Callable[[], T], problems: list[str]) -> T | None:
    """Make something that the plan does not depend on, or note why that failed."""
    try:
        return make()
    except Exception as error:
        logging.getLogger("gridstow").debug("%s failed", name, exc_info=True)
        problems.append(f"{name} could not be made ({type(error).__name__}: {error}).")
        return None


def summary_of(kind: type[Any]) -> str:
    """The first paragraph of a class's own docstring."""
    return " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].split())


def _segments(study: "Study", plan: "Plan") -> tuple[Segment, ...]:
    typical = plan.typical
    return tuple(
        Segment(
            name=str(name),
            days_per_year=float(days),
            net_demand_kw=study.demand.net_kva(values).real.sum(axis=0).round(3).tolist(),
        )
        for name, days, values in zip(
            typical.names, typical.days_per_year, typical.values, strict=True
        )
    )


def network_map(study: "Study") -> NetworkMap:
    from gridstow.network import layout

    network = study.network
    points, pairs = layout.coordinates(network), layout.bus_pairs(network)
    own, names = layout.own_coordinates(network), network.source.bus_names()
    return NetworkMap(
        buses=list(points),
        names=[_own_name(bus, names.get(bus, "")) for bus in points],
        x=[float(x) for x, _ in points.values()],
        y=[float(y) for _, y in points.values()],
        to_scale=bool(own) and all(points[bus] == point for bus, point in own.items()),
        supplies=sorted(network.buses[network.node_bus[network.slack_nodes]].tolist()),
        from_bus=[one for one, _ in pairs],
        to_bus=[other for _, other in pairs],
    )


def _own_name(bus: int | str, name: str) -> str:
    return "" if name.strip().casefold() in (str(bus), f"bus {bus}") else name


def _meanings(study: "Study") -> dict[str, str]:
    from gridstow.readers.settings import NetworkSettings
    from gridstow.series.settings import ProfileSettings

    plugins = {f"plugins.{label}": type(plugin) for label, plugin in study.plugins.items()}
    tables: dict[str, type[Any]] = {
        "network": NetworkSettings,
        "profiles": ProfileSettings,
        "horizon": type(study.horizon),
        "tariff": type(study.tariff),
        "storage": Storage,
        "solver": type(study.solver),
        **plugins,
    }
    meanings = {key: summary_of(kind) for key, kind in plugins.items()}
    for key, kind in tables.items():
        for field in settings_of(kind):
            doc, unit = field.metadata.get("doc", ""), field.metadata.get("unit", "")
            unit = unit.replace("money", study.currency or "money")
            meanings[f"{key}.{field.name}"] = f"{doc} [{unit}]" if unit else doc
    return meanings
