"""Z·current for many cases, by Kron reduction in a few rounds.

Each round eliminates nodes of which no two are neighbours, so it is one sparse product over all
cases. A tree shrinks by a constant share a round. SuperLU, which takes the cases one at a time, is
several times slower, and solves only what is left.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridstow.arrays import Bools, Complexes, Ints, Sparse

_SMALL_CORE = 24  # nodes; up to here the inverse of what is left is the fastest
_MOST_NEIGHBOURS = 6  # eliminating a node joins all its neighbours to each other


class Reduction:
    """The inverse of the admittance block of `free_nodes`, which it reorders as `nodes`."""

    def __init__(self, admittance: Sparse, free_nodes: Ints) -> None:
        block = sparse.csr_array(admittance, dtype=complex)[free_nodes][:, free_nodes]
        left, gone, rounds = free_nodes, [], []
        while len(left) > _SMALL_CORE:
            chosen = _independent_nodes(block)
            if 20 * chosen.sum() < len(left):
                break
            inverse = sparse.diags_array(1 / block.diagonal()[chosen])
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


def _independent_nodes(block: Sparse) -> Bools:
    """Nodes with few neighbours and a safe pivot, of which no two are neighbours."""
    size = abs(block)
    links = sparse.csr_array(size + size.T)
    neighbours = np.diff(links.indptr) - 1
    # A series capacitor can cancel a node's own admittance: leave that to a solver that pivots.
    free = (size.diagonal() > 0.05 * size.sum(axis=1)) & (neighbours <= _MOST_NEIGHBOURS)
    chosen = np.zeros(len(free), bool)
    for node in np.argsort(neighbours, kind="stable"):
        if free[node]:
            chosen[node] = True
            free[links.indices[links.indptr[node] : links.indptr[node + 1]]] = False
    return chosen
