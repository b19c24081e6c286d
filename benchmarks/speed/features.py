"""What is timed. Each feature yields named pieces of work, for a `scale` of 1 or 10.

A program works on the sessions that it made itself, so that none pays for an older format.
"""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.speed.program import Cost

BENCHMARKS = Path(__file__).resolve().parents[1]
TRIALS = {"mu-phase-mep": 10, "theta-working-memory": 4, "tep-active-sham": 8, "phosphene": 5}
"""In each block or series of a small visit."""
ANALYSES = {"tep-active-sham": "evoked", "phosphene": "phosphene"}


def _write(*words):
    """In a process of its own, since Linux counts a parent's memory into its children's peak."""
    command = [sys.executable, "-m", "benchmarks.speed.inputs", *map(str, words)]
    subprocess.run(command, check=True, cwd=BENCHMARKS.parent)


def _rehearse(program, protocol, scale):
    trials, out = TRIALS[protocol] * scale, f"{protocol}-{scale}"
    options = f"--headless --arm --fast --trials {trials} --subject s01 --seed 7 --out {out}"
    return program.command("run", protocol, *options.split())


def _visit(program, protocol, scale):
    folder = program.folder / f"{protocol}-{scale}"
    if not folder.exists():
        _rehearse(program, protocol, scale)
    return next(folder.glob("*.h5"))


def start(program, scale):
    if scale == 1:
        yield "`--help`", partial(program.command, "--help")
        yield "Python: `import thetalock`", partial(program.call, "")
    protocol = "tep-active-sham" if scale == 1 else "theta-working-memory"
    yield "`plan`", partial(program.command, "plan", protocol, "--subject", "s01")


def run(program, scale):
    for protocol in TRIALS:
        yield f"`run --fast`, {protocol}", partial(_rehearse, program, protocol, scale)


def verify(program, scale):
    for protocol in TRIALS:
        path = _visit(program, protocol, scale)
        yield f"`verify`, {protocol}", partial(program.command, "verify", path)
    yield "`info`", partial(program.command, "info", path)
    yield "`recover`", partial(program.command, "recover", path)


def replay(program, scale):
    _write("recording", path := program.folder / f"{scale}_raw.fif", 180 * scale)
    options = f"--signal Fz --band 5 8 --target 180 --calibrate 60 --out pulses-{scale}.csv"
    yield "`replay`", partial(program.command, "replay", path, *options.split())
    keywords = "signal='Fz', band_hz=(5, 8), target_deg=180, calibrate_s=60"
    yield "Python: `replay`", partial(program.call, f"tl.replay({str(path)!r}, {keywords})")
    options = f"--mni -4 52 36 --out weights-{scale}.csv"
    yield "`filter`", partial(program.command, "filter", path, *options.split())


def analyse(program, scale):
    for protocol in TRIALS:
        path = _visit(program, protocol, scale)
        work = partial(program.command, "analyse", path, "--out", f"report-{protocol}-{scale}")
        yield f"`analyse`, {protocol}", work
        yield f"`analyse` again, {protocol}", work
    path = str(_visit(program, "mu-phase-mep", scale))
    yield "Python: `analyse`", partial(program.call, f"tl.analyse({path!r}, 'called-{scale}')")
    yield "Python: `read_meps`", partial(program.call, f"tl.read_meps({path!r})")


def mne(program, scale):
    for protocol, analysis in ANALYSES.items():
        words = BENCHMARKS / "plain_mne.py", analysis, _visit(program, protocol, scale)
        yield f"A plain MNE script, {protocol}", lambda words=words: program.run(*words)[0]


def export(program, scale):
    path = str(_visit(program, "tep-active-sham", scale))
    for form in ("bids", "fif", "brainvision", "csv"):
        words = "export", path, "--to", form, "--out", f"{form}-{scale}"
        yield f"`export --to {form}`", partial(program.command, *words)
    yield "Python: `export`", partial(program.call, f"tl.export({path!r}, 'fif', 'out-{scale}')")
    code = f"tl.open_session({path!r}).epochs(-1.0, 1.0).load_data()"
    yield "Python: `open_session` and its epochs", partial(program.call, code)


def study(program, scale):
    options = f"--headless --arm --fast --trials 2 --subject s01 --out model-{scale}"
    program.command("run", "paired-pulse", *options.split())
    visit = next(program.folder.glob(f"model-{scale}/*.h5"))
    _write("study", folder := program.folder / f"study-{scale}", 20 * scale, visit)
    for name in ("`study`", "`study` again"):
        yield name, partial(program.command, "study", folder, "--json")


def power(program, scale):
    words = "power", "mu-phase-mep", "--subjects", 20 * scale, "--effect", 10
    yield "`power`", partial(program.command, *words)
    code = f"tl.power('theta-working-memory', subjects={20 * scale}, effect=5)"
    yield "Python: `power`", partial(program.call, code)


def console(program, scale):
    """That script makes its own inputs, and times all its clicks in one run."""
    output = program.run(BENCHMARKS / "console_speed.py", "--scale", scale)[1]
    for name, seconds in json.loads(output).items():
        yield f"Console: {name}", partial(Cost, seconds)


FEATURES = {
    feature.__name__: feature
    for feature in (start, run, verify, replay, analyse, mne, export, study, power, console)
}
