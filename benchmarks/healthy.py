"""Simulated signals with nothing wrong in them, a second apart."""

import numpy as np

DAY_S, START = 86_400, 1_700_000_000.0


def signals(seed, seconds):
    """Four series of each of eight kinds, by name."""
    random, t, made = np.random.default_rng(seed), np.arange(seconds), {}
    for k in range(4):
        noise = random.normal(size=(6, seconds))
        day = np.sin(2 * np.pi * (t / DAY_S + random.random()))
        job = (t + random.integers(3600) * (k % 2)) % 3600 < random.integers(30, 600)
        tails = random.standard_t(2 + k, seconds) if k < 3 else random.lognormal(0, 1, seconds)
        made |= {
            f"noise{k}": 10.0 ** (3 * k) + noise[0],
            f"tails{k}": 50 + tails,
            f"daily{k}": 50 + (5 + 15 * k) * day + noise[1],
            f"hourly{k}": 10 + 40 * job + noise[2],
            f"coarse{k}": np.round(40 + 2 * k * day + 0.15 * noise[3] * (k != 1)) / 2,
            f"constant{k}": np.full(seconds, 7.0 * k),
            f"wander{k}": 20 + np.convolve(noise[4], (1 - 0.3**k / 10) ** np.arange(2000))[:seconds],
            f"pir{k}": (random.random(seconds) < 0.3 * 0.2**k) * 1.0,
        }
    return made
