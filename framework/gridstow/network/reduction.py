"""Z·current for many cases, by Kron reduction in a few rounds.

Each round eliminates buses of which no two are neighbours, so it is one sparse product over all
cases. A tree shrinks by a constant share a round. SuperLU, which takes the cases one at a time, is
several times slower, and solves only what is left.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridstow.arrays import Bools, Complexes, Ints, Sparse

_CHUNK_VALUES = 2**15  # the work arrays of a chunk stay in the processor's cache
_SMALL_CORE = 24  # nodes; up to here the inverse of what is left is the fastest
_MOST_NEIGHBOURS = 6  # eliminating a bus joins all its neighbours to each other


class Factors:
    """The same inverse by SuperLU alone: quick to make, and so the faster for a few cases."""

    def __init__(self, admittance: Sparse, free_nodes: Ints) -> None:
        self.nodes = free_nodes
        self.solve = splu(
            sparse.csc_array(admittance[free_nodes][:, free_nodes], dtype=complex)
        ).solve

    def apply(self, current: Complexes) -> Complexes:
        return np.ascontiguousarray(self.solve(current))


class Reduction:
    """The inverse of the admittance block of `free_nodes`, which it reorders as `nodes`."""

    def __init__(self, admittance: Sparse, free_nodes: Ints, bus: Ints | None = None) -> None:
        """`bus` numbers the nodes that are eliminated together; by default each is alone."""
        bus = np.arange(admittance.shape[0]) if bus is None else bus
        block = sparse.csr_array(admittance, dtype=complex)[free_nodes][:, free_nodes]
        left, gone, rounds = free_nodes, [], []
        while len(left) > _SMALL_CORE:
            chosen = _independent_nodes(block, bus[left])
            if 20 * chosen.sum() < len(left):
                break
            inverse = _inverse(block[chosen][:, chosen], bus[left][chosen])
            down = block[~chosen][:, chosen] @ inverse
            across = block[chosen][:, ~chosen]
            block = sparse.csr_array(block[~chosen][:, ~chosen] - down @ across)
            gone.append(left[chosen])
            left = left[~chosen]
            rounds.append((left, inverse, down, inverse @ across))
        self.nodes: Ints = np.concatenate([*gone, left])
        rank = np.zeros(admittance.shape[0], int)
        rank[self.nodes] = np.arange(len(self.nodes))
        self._rounds: list[tuple[int, int, Sparse, Sparse]] = []
        self._core = 0
        for kept, inverse, down, up in rounds:
            order = np.argsort(rank[kept])
            start, self._core = self._core, len(self.nodes) - len(kept)
            back = sparse.hstack([inverse, -sparse.csr_array(up)[:, order]], format="csr")
            self._rounds.append((start, self._core, sparse.csr_array(down)[order], back))
        small = len(left) <= _SMALL_CORE
        self._solve_core = (
            np.linalg.inv(block.toarray()).dot if small else splu(block.tocsc()).solve
        )

    def apply(self, current: Complexes) -> Complexes:
        """Overwrite `current`, (nodes, cases), with the voltages that it causes."""
        for start, stop, down, _ in self._rounds:
            current[stop:] -= down @ current[start:stop]
        core = current[self._core :]
        core[:] = self._solve_core(core)
        for start, stop, _, back in reversed(self._rounds):
            current[start:stop] = back @ current[start:]
        return current

    def entries(self, rows: Ints, columns: Ints) -> Complexes:
        """Some entries of the inverse, by their places in `nodes`, without its whole columns.

        Each round's entries follow from a few of the next one's (Takahashi's recurrence).
        """
        needed = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(self.nodes),) * 2)
        steps = []
        for start, stop, down, back in self._rounds:
            same = sparse.eye_array(len(self.nodes) - stop, format="csr")
            left = sparse.vstack([back[:, stop - start :], same], "csr")
            right = sparse.hstack([-down, same], "csr")
            steps.append((needed > 0, left, right, back[:, : stop - start].tocsr()))
            needed = (left != 0).T @ steps[-1][0] @ (right != 0).T
        found = sparse.csr_array(self._solve_core(np.eye(needed.shape[0], dtype=complex)))
        found = found.multiply(needed > 0).tocsr()
        for wanted, left, right, own in reversed(steps):
            own.resize(wanted.shape)
            found = (left @ found @ right + own).multiply(wanted).tocsr()
        return np.asarray(found[rows, columns])


def chunks(rows: int, cases: int) -> list[slice]:
    width = max(_CHUNK_VALUES // max(rows, 1), 16)
    return [slice(start, start + width) for start in range(0, cases, width)]


def _independent_nodes(block: Sparse, bus: Ints) -> Bools:
    """Those of buses with few neighbours and safe pivots, of which no two are neighbours."""
    size, (_, bus) = abs(block), np.unique(bus, return_inverse=True)
    members = sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))))
    links = sparse.csr_array(members @ (size + size.T) @ members.T)
    neighbours = np.diff(links.indptr) - 1
    # A series capacitor can cancel a node's own admittance: leave that to a solver that pivots.
    unsafe = members @ (size.diagonal() <= 0.05 * size.sum(axis=1))
    free = (unsafe == 0) & (neighbours <= _MOST_NEIGHBOURS)
    chosen = np.zeros(len(free), bool)
    for each in np.argsort(neighbours, kind="stable"):
        if free[each]:
            chosen[each] = True
            free[links.indices[links.indptr[each] : links.indptr[each + 1]]] = False
    return chosen[bus]


def _inverse(block: Sparse, bus: Ints) -> Sparse:
    """Of a matrix that joins only the nodes of one bus."""
    order = np.argsort(bus, kind="stable")
    _, first, sizes = np.unique(bus[order], return_index=True, return_counts=True)
    inverse = sparse.csr_array(block.shape, dtype=complex)
    for size in np.unique(sizes):
        nodes = order[first[sizes == size, None] + np.arange(size)]
        at = np.repeat(nodes, size, axis=1).ravel(), np.tile(nodes, size).ravel()
        entries = np.linalg.inv(block[at].reshape(-1, size, size)).ravel()
        inverse += sparse.csr_array((entries, at), block.shape)
    return inverse
