import threading

from pysecest._base import progress


def test_a_stopwatch_speaks_while_the_work_goes_on_and_then_ends(monkeypatch):
    said, threads, lines = threading.Event(), threading.active_count(), []
    monkeypatch.setattr(progress, "DELAY", 0.001)
    monkeypatch.setattr(progress, "LINE_EVERY", 0.0)
    monkeypatch.setattr("builtins.print", lambda line, **_: (lines.append(line), said.set()))
    with progress.stopwatch("checking"):
        assert said.wait(60)
    assert lines[0].startswith("checking: ")
    assert threading.active_count() <= threads
