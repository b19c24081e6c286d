"""A cached result is of the code that made it."""

from thetalock.analysis import jobs


def test_a_change_outside_the_analyses_makes_results_stale(monkeypatch):
    before, read = jobs._code.__wrapped__(), jobs.Path.read_bytes
    for changed in ("dsp/mep.py", "loop/estimators/ar.py"):
        monkeypatch.setattr(
            jobs.Path, "read_bytes", lambda path, at=changed: read(path) + b"#" * path.match(at)
        )
        assert jobs._code.__wrapped__() != before
