#!/usr/bin/env python3
"""Search for a RIO code by simulated annealing, and print its decoders.

A decoder gives a page's value for each pattern that its sensing can see. The decoders are a code
when every combination of values is read from some state of the cells. The defaults print
`mlcblk.codes.rio.DENSE`. That table is stored data's format: never replace it with another.
"""

import argparse
import math
import random
import sys

import numpy as np

HOTTEST, COLDEST = 1.6, 0.15


def sweep(decoders, page, patterns, bits, temperature, rng):
    """Choose each of one page's values anew. Returns the combinations that no state gives."""
    others = 0
    for other, decoder in enumerate(decoders):
        if other != page:
            others = others << bits[other] | decoder[patterns[other]]
    decoder = decoders[page]
    # For each pattern, the values of the other pages that can be stored along with it.
    along = np.zeros((len(decoder), 1 << sum(bits) - bits[page]), np.float32)
    along[patterns[page], others] = 1
    ways = np.zeros((1 << bits[page], along.shape[1]), np.float32)
    np.add.at(ways, decoder, along)
    for pattern, reached in enumerate(along):
        ways[decoder[pattern]] -= reached
        gains = ((ways == 0) @ reached).tolist()
        best = max(gains)
        odds = [math.exp((gain - best) / temperature) for gain in gains]
        decoder[pattern] = rng.choices(range(len(odds)), odds)[0]
        ways[decoder[pattern]] += reached
    return int((ways == 0).sum())


def search(cells, bits, sweeps, seed):
    """The last decoders tried, and the combinations that they miss."""
    rng, levels = random.Random(seed), len(bits) + 1
    states = np.indices([levels] * cells).reshape(cells, -1).T
    places = 1 << np.arange(cells)[::-1]
    patterns = [(states >= threshold) @ places for threshold in range(levels - 1, 0, -1)]
    decoders = [np.array(rng.choices(range(1 << width), k=1 << cells)) for width in bits]
    for step in range(sweeps):
        temperature = HOTTEST + (COLDEST - HOTTEST) * step / sweeps
        if not (missing := sweep(decoders, step % len(bits), patterns, bits, temperature, rng)):
            break
    # Renaming values is free, so let erased cells read as zeros.
    return [decoder ^ decoder[0] for decoder in decoders], missing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cells", type=int, default=7, choices=range(1, 10), help="in a group")
    add("--bits", type=int, nargs="+", default=[4, 4, 4], choices=range(1, 7), help="of each page")
    add("--sweeps", type=int, default=9000)
    add("--seed", type=int, default=0)
    options = parser.parse_args()
    if len(options.bits) not in (2, 3) or options.sweeps < 1:
        parser.error("give two or three pages, and at least one sweep")
    decoders, missing = search(options.cells, options.bits, options.sweeps, options.seed)
    if missing:
        sys.exit(f"no code: {missing} combinations are missing; try more sweeps or fewer bits")
    for decoder, width in zip(decoders, options.bits, strict=True):
        print("".join(f"{value:0{-(-width // 4)}x}" for value in decoder))


if __name__ == "__main__":
    main()
