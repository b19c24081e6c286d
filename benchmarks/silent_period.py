"""How far silent periods and reaction times lie from planted ones, in simulated EMG."""

import numpy as np
from scipy import signal

from thetalock.dsp.mep import measure_mep
from thetalock.dsp.voluntary import reaction_ms

RATE_HZ, SWEEPS = 2000, 300


def dense(rng, count):
    band = signal.butter(2, (30, 180), "band", fs=RATE_HZ, output="sos")
    return signal.sosfilt(band, rng.normal(size=count + 500))[500:]


def sparse(rng, count):
    """150 discharges a second, of unequal motor units."""
    ms = np.arange(-8, 8, 1e3 / RATE_HZ)
    discharges = (rng.random(count) < 150 / RATE_HZ) * rng.lognormal(0, 0.5, count)
    return np.convolve(discharges, ms * np.exp(-(ms**2) / 6), "same")


def trial(rng, kind):
    """The errors of a silent period and of a reaction, and a silent period where there is none."""

    def parts(from_ms, until_ms):
        ms = np.arange(from_ms, until_ms, 1e3 / RATE_HZ)
        quiet_uv = rng.normal(0, 4, len(ms)) + 40 * np.sin(2 * np.pi * 50.1 * ms / 1e3)
        return ms, quiet_uv, (own := kind(rng, len(ms))) / own.std()

    (ms, quiet_uv, own), end_ms = parts(-100, 500), rng.uniform(90, 300)
    quiet_uv += 2000 * np.sin(2 * np.pi * (ms - 22) / 12) * ((ms > 22) & (ms < 34))
    silent = measure_mep(quiet_uv + 50 * own * ((ms < 22) | (ms > end_ms)), RATE_HZ).silent_ms
    false = measure_mep(quiet_uv + 50 * own, RATE_HZ).silent_ms
    (ms, quiet_uv, own), onset_ms = parts(-200, 1500), rng.uniform(150, 500)
    burst_uv = 150 * own * np.clip((ms - onset_ms) / 20, 0, 1) * (ms < onset_ms + 200)
    return silent - end_ms, reaction_ms(ms, quiet_uv + burst_uv, RATE_HZ, 50) - onset_ms, false


def main():
    rng = np.random.default_rng(0)
    for kind in (dense, sparse):
        silent, reaction, false = np.transpose([trial(rng, kind) for _ in range(SWEEPS)])
        for name, errors_ms in (("silent period", silent), ("reaction", reaction)):
            print(
                f"{kind.__name__}, {name}: median error {np.nanmedian(errors_ms):+.1f} ms, 95 % "
                f"within {np.nanpercentile(np.abs(errors_ms), 95):.0f} ms, "
                f"{np.isnan(errors_ms).mean():.0%} unknown"
            )
        print(f"{kind.__name__}, silence found where none is: {np.isfinite(false).mean():.1%}")


if __name__ == "__main__":
    main()
