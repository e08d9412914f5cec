"""A genetic algorithm over sets of candidates of one size."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np

Genes = tuple[int, ...]  # sorted
PATIENCE = 3  # generations without a new best
MUTATION = 0.5  # the chance that a child has one gene replaced


class Evolution:
    """``score`` gives the errors of some sets. Each set is scored once."""

    def __init__(
        self, candidates: int, score: Callable[[list[Genes]], list[float]], seed: int
    ) -> None:
        self.scores: dict[Genes, float] = {}
        self._candidates, self._score = candidates, score
        self._random = np.random.default_rng(seed)

    def best(self, size: int, count: int) -> list[Genes]:
        alike = (genes for genes in self.scores if len(genes) == size)
        return sorted(alike, key=lambda genes: (self.scores[genes], genes))[:count]

    def evolve(self, size: int, population: int, generations: int) -> None:
        """Smaller sets must come first: the best of them, with each other gene, found this one."""
        genes = range(self._candidates)
        if size == 1 or math.comb(self._candidates, size) <= 3 * population:
            self._try(combinations(genes, size))
            return
        leader = self.best(size - 1, 1)[0]
        others = [single[0] for single in self.best(1, 8 * population) if single[0] not in leader]
        self._try((*leader, gene) for gene in others)
        self._try(self._random.choice(genes, size, replace=False) for _ in range(population))
        stale = 0
        for _ in range(generations):
            parents = self.best(size, population)
            self._try(self._child(parents) for _ in range(population))
            stale = stale + 1 if self.best(size, 1) == parents[:1] else 0
            if stale >= PATIENCE:
                break

    def _child(self, ranked: list[Genes]) -> Iterable[int]:
        random, size = self._random, len(ranked[0])
        child: set[int] = set()
        for _ in range(20):  # until it is new
            mother, father = (ranked[random.integers(len(ranked), size=3).min()] for _ in range(2))
            inherited = size - int(random.random() < MUTATION)
            child = set(
                random.choice(sorted({*mother, *father}), inherited, replace=False).tolist()
            )
            while len(child) < size:
                child.add(int(random.integers(self._candidates)))
            if tuple(sorted(child)) not in self.scores:
                break
        return child

    def _try(self, sets: Iterable[Iterable[int]]) -> None:
        new = sorted({tuple(sorted(map(int, genes))) for genes in sets} - self.scores.keys())
        if new:
            self.scores.update(zip(new, self._score(new), strict=True))
