"""Sums of independent terms under random signs: the draws of the robust test."""

import numpy as np

from copulareg._arrays import Array, as_counts, blocks

# Beyond this many terms, their flipped sum is so close to normal that it is drawn as one.
MOST_TERMS_TO_FLIP = 4000
_SIGNS_IN_CACHE = 50_000


def flipped_sums(terms: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Sum the rows under random signs. A row of weight w is w rows, each with its own sign."""
    draws = np.empty((count, terms.shape[1]))
    counts, scaled = as_counts(weights), terms * np.sqrt(weights)[:, None]
    total = scaled.sum(axis=0)
    # Blocks of a multiple of 32 draws use whole words, so the draws do not depend on their size.
    for part in blocks(count, 32 * (1 + _SIGNS_IN_CACHE // (32 * len(weights)))):
        shape = (part.stop - part.start, len(weights))
        if counts is not None and counts.max() > 1:
            draws[part] = (2 * rng.binomial(counts, 0.5, shape) - counts) @ terms
        else:
            words = rng.integers(2**32, size=-(-shape[0] * shape[1] // 32), dtype=np.uint32)
            bits = np.unpackbits(
                words.astype("<u4").view(np.uint8), count=shape[0] * shape[1], bitorder="little"
            )
            draws[part] = 2 * (bits.reshape(shape).astype(float) @ scaled) - total
    return draws
