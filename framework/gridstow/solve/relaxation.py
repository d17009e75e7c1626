"""The continuous relaxation on a growing working set, and its rounding along the tree."""

import math

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Floats, Ints
from gridstow.solve.cuts import Cut
from gridstow.solve.dispatch import Dispatch, Task, dispatch
from gridstow.solve.fleet import Fleet
from gridstow.solve.program import Program
from gridstow.solve.reach import Reach
from gridstow.solve.trials import Trials

_NEW_UNITS = 6
_ROUNDS = 14


def relax(trials: Trials) -> Dispatch | None:
    """Solve the relaxation nearly, trying its roundings on the way.

    The working set starts as each technology spread evenly over its sites, and grows by the
    best-priced sites of each zone. When those are many, several make one unit.
    """
    program, watch = trials.program, trials.watch
    has_own_rows = bool((program.locality.likeness >= 0).any())
    evenly = [program.site_cycle == number for number in range(len(program.cycles))]
    units = [] if has_own_rows else [sites / sites.sum() for sites in evenly]
    cut = trials.cuts[-1] if has_own_rows and trials.cuts else None
    solved, value, per_zone, filled = None, -math.inf, 1, np.zeros(program.sites)
    for number in range(_ROUNDS):
        new = _new_units(trials, cut, filled, per_zone, has_own_rows) if cut else []
        if watch.over or trials.proven or (number and not new) or not units + new:
            break
        units += new
        found = trials.run(_task(program, units))
        if not (cut := trials.learn(found, charge=False)):
            break
        if found.status != "solved":
            per_zone *= 2
            continue
        gained, value = (
            program.objective.value(found.point) - value,
            program.objective.value(found.point),
        )
        solved = found
        filled = _filled(program, found)
        if new and np.mean([filled[unit > 0].max() > 0.99 for unit in new]) > 0.5:
            per_zone *= 4
        elif gained < max(trials.gap / 5, 0.002) * abs(value) + 1:
            break
        units = [unit for unit, size in zip(units, found.unit_sizes[1], strict=True) if size > 1e-3]
        watch.tell("relaxing")
        if number % 3 == 0:
            trials.complete(round_along_tree(program, trials.reach, found.point.master))
    if solved and not watch.over:
        trials.complete(round_along_tree(program, trials.reach, solved.point.master))
    return solved


def _task(program: Program, units: list[Floats]) -> Task:
    cycle = program.site_cycle[[unit.argmax() for unit in units]]
    return Task(
        fleet=Fleet(share=sparse.csc_array(np.array(units).T), cycle=cycle, modules=None),
        objective=program.objective,
        master=np.zeros(len(program.lowest)),
        loose=program.integers,
        tolerance=1e-6,
    )


def _new_units(
    trials: Trials, cut: Cut, filled: Floats, per_zone: int, single: bool
) -> list[Floats]:
    program, zone = trials.program, trials.reach.site_zone
    batteries, score = trials.pricer.first_module(cut)
    # At the margin a site is opened by no more than its size needs.
    most = np.maximum(program.sizes(program.highest)[:2], 1)
    if_open = program.sizes(cut.master)[2]
    score -= np.minimum(if_open, 0) * (1 - np.maximum(batteries / most[0], 1 / most[1]))
    paying = np.flatnonzero((score > 1e-6 * np.abs(cut.master).max()) & (filled < 0.99))
    paying = paying[np.lexsort((-score[paying], zone[paying]))]
    rank = np.arange(len(paying)) - np.searchsorted(zone[paying], zone[paying])
    chosen = paying[rank < per_zone]
    chosen = chosen[np.argsort(-score[chosen])]
    parts: list[Ints] = list(chosen[:_NEW_UNITS, None])
    if len(chosen) > _NEW_UNITS and not single:
        kinds = [chosen[program.site_cycle[chosen] == each] for each in range(len(program.cycles))]
        parts = [part for sites in kinds for part in np.array_split(sites, 2) if len(part)]
    units = []
    for sites in parts:
        units.append(np.zeros(program.sites))
        units[-1][sites] = 1 if per_zone > 1 else score[sites]
    return [unit / unit.sum() for unit in units]


def round_along_tree(program: Program, reach: Reach, relaxed: Floats) -> Floats:
    """From the leaves up, place an inverter module where the fractions below add up to a half.

    Each open site then gets the batteries that went with its inverters' fractions.
    """
    plan = np.zeros_like(relaxed)
    batteries, inverters, is_open = program.sizes(plan)
    for number, cycle in enumerate(program.cycles):
        wanted = program.sizes(relaxed)[:2] * (program.site_cycle == number)
        placed = _place(reach, wanted[1], cycle.storage.max_power_modules)
        sites = np.flatnonzero(placed)
        if not len(sites):
            continue
        share = placed[sites] * wanted[0, sites] / wanted[1, sites]
        share *= wanted[0].sum() / wanted[1].sum() * placed.sum() / max(share.sum(), 1e-9)
        whole = np.floor(share)
        whole[np.argsort(whole - share)[: round(share.sum() - whole.sum())]] += 1
        least = not cycle.storage.inverter_only
        whole = np.clip(whole, least, cycle.storage.max_energy_modules)
        placed[sites] = np.maximum(placed[sites], np.ceil(least / cycle.most_modules - 1e-9))
        batteries[sites] = np.minimum(whole, np.floor(placed[sites] * cycle.most_modules + 1e-9))
        inverters[sites], is_open[sites] = placed[sites], 1
    return plan


def _place(reach: Reach, wanted: Floats, most: int) -> Floats:
    placed = np.floor(wanted + 1e-6)
    for group in (*range(reach.count - 1, -1, -1), -1):
        sites = np.arange(len(wanted))
        if group != -1:
            sites = reach.below.indices[reach.below.indptr[group] : reach.below.indptr[group + 1]]
        while (short := wanted[sites] - placed[sites]).sum() >= 0.5:
            short[(placed[sites] >= most) | (wanted[sites] < 1e-6)] = -np.inf
            if short.max() == -np.inf:
                break
            placed[sites[short.argmax()]] += 1
    return placed


def least_violation(trials: Trials) -> Dispatch | None:
    """The relaxed plan that comes nearest to meeting the plugins' rows."""
    program = trials.program
    evenly = [program.site_cycle == number for number in range(len(program.cycles))]
    units, nearest = [sites / sites.sum() for sites in evenly], None
    for number in range(6):
        found = dispatch(program, attrs.evolve(_task(program, units), elastic=True), None)
        if found.status != "solved":
            break
        nearest, cut = found, trials.pricer.cut(found, charge=False)
        new = _new_units(trials, cut, _filled(program, found), 2**number, False) if cut else []
        if not new or trials.watch.over:
            break
        units += new
    return nearest


def _filled(program: Program, found: Dispatch) -> Floats:
    """(sites,): how near each is to its largest size."""
    sizes, most = program.sizes(found.point.master)[:2], program.sizes(program.highest)[:2]
    filled: Floats = (sizes / np.maximum(most, 1)).max(axis=0)
    return filled
