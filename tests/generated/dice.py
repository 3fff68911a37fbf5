"""Seeded draws in the words that the generator needs."""

import numpy as np


class Dice:
    def __init__(self, *seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def between(self, low, high, size=None):
        return self.rng.uniform(low, high, size)

    def whole(self, least, most):
        return int(self.rng.integers(least, most + 1))

    def pick(self, options, weights=None):
        options = list(options)
        shares = None if weights is None else np.divide(weights, sum(weights))
        return options[self.rng.choice(len(options), p=shares)]

    def some(self, probability, **ranges):
        """Each of the columns with this probability, at a value in its range."""
        return {name: self.between(*limits) for name, limits in ranges.items() if self.chance(probability)}
