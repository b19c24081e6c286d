"""Where Help opens the manual: by the kind of step, or else by the page or dialog in front."""

FIRST_PAGE = "start.md#a-first-rehearsal"
PLACES = {
    "StartPage": "study.md#the-list-of-subjects",
    "ProtocolForm": "protocols.md#the-protocol-form",
    "RigForm": "rig.md#the-rig-form",
    "BenchPage": "rig.md#the-bench-check",
    "SessionPage": "visit.md#the-console",
    "FilterPanel": "visit.md#the-source-filter",
    "EndPage": "visit.md#after-the-visit",
    "ReportPage": "reports.md#reading-a-report",
    "ReviewScreen": "reports.md#reviewing-the-cleaning",
    "arming": "visit.md#arming",
    "form": "study.md#forms",
    "signal-check": "visit.md#the-signal-check",
    "navigation": "visit.md#placing-the-coil",
    "hot-spot": "motor.md#the-hot-spot",
    "motor-threshold": "motor.md#motor-thresholds",
    "phosphene-threshold": "visit.md#the-phosphene-threshold",
    "nerve-threshold": "motor.md#nerve-thresholds",
    "maximal-contraction": "motor.md#the-greatest-contraction",
    "electrical-intensity": "visit.md#matching-the-sham",
    "masking-noise": "visit.md#masking-noise",
    "calibration": "visit.md#calibration",
    "gates": "visit.md#the-gates",
    "rest": "motor.md#before-intervention-and-after",
    "break": "visit.md#tasks-and-blocks",
    "training": "visit.md#tasks-and-blocks",
    "markers": "visit.md#markers",
    "blocks": "visit.md#tasks-and-blocks",
    "guess": "visit.md#blinding",
    "stimulation": "protocols.md#stages",
    "outside-task": "tasks.md#a-task-in-another-program",
    "series": "motor.md#series-and-curves",
    "input-output": "motor.md#series-and-curves",
    "map": "motor.md#motor-maps",
}
# For the list of pages. Any other comes after these.
ORDER = (
    *("start", "concepts", "rig", "protocols", "tasks", "motor", "study", "visit", "reports"),
    *("keys", "devices", "files", "commands", "safety", "methods", "validation"),
)
