"""Both threshold methods on 200 virtual subjects: error and number of pulses."""

import numpy as np

from thetalock.model.rig import VirtualSubject
from thetalock.plan.thresholds import make_search
from thetalock.simulate.person import Person, drive

SUBJECTS, PULSES = 200, 25
KINDS = {"motor": ("motor_percent", 45, 84), "occipital phosphene": ("occipital_percent", 50, 90)}

print("| Threshold | Method | Bias | RMS error | 95 % within | Pulses (5–95 %) | Not found |")
print("|---|---|---|---|---|---|---|")
for kind, (field, start, highest) in KINDS.items():
    for method in ("five-of-ten", "maximum-likelihood"):
        errors, counts = [], []
        for seed in range(SUBJECTS):
            true = getattr(Person.draw(VirtualSubject(), seed), field)
            rng, hunt, count = (
                np.random.default_rng(seed),
                make_search(method, start, highest, PULSES),
                0,
            )
            while (percent := hunt.next_level) is not None:
                hunt.record(percent, drive(percent, true, rng.standard_normal()) > 0)
                count += 1
            counts.append(count)
            if hunt.threshold is not None:
                errors.append(hunt.threshold - true)
        low, middle, high = np.percentile(counts, [5, 50, 95])
        print(
            f"| {kind} | `{method}` | {np.mean(errors):+.1f} | "
            f"{np.sqrt(np.mean(np.square(errors))):.1f} "
            f"| {np.quantile(np.abs(errors), 0.95):.1f} | {middle:.0f} ({low:.0f}–{high:.0f}) "
            f"| {SUBJECTS - len(errors)} |"
        )
