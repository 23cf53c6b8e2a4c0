"""An envelope of any table is small, holds only true samples, and loses no extreme."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pysecest._tools.incident.envelope import CLOSE, Envelope, thinned


def filled(table, cuts, stretches=8, marks=()):
    envelope, time = Envelope(table.shape[1], stretches, True, True), np.arange(len(table)) / 4
    for rows in np.split(np.arange(len(table)), sorted(cuts)):
        envelope.add(time[rows], table[rows], marks)
    return envelope


@given(st.integers(0, 99), st.integers(1, 900), st.lists(st.integers(0, 900), max_size=12))
def test_it_keeps_each_stretchs_extremes_however_the_rows_come(seed, rows, cuts):
    rng = np.random.default_rng(seed)
    table = np.where(rng.random((rows, 2)) < [0, 0.9], np.nan, rng.normal(size=(rows, 2)))
    length = 1 << next(h for h in range(20) if rows >> h <= 16)
    envelope = filled(table, cuts)
    for j, column in enumerate(table.T):
        wanted = set()
        for start in range(0, rows, length):
            if not np.isnan(part := column[start : start + length]).all():
                wanted |= {start + np.nanargmin(part), start + np.nanargmax(part)}
        curve, (count, total) = envelope.curve(j), envelope.sums(j, 0, rows)
        assert (4 * curve.time).tolist() == sorted(wanted)
        assert curve.value.tolist() == column[sorted(wanted)].tolist()
        assert count.sum() == np.isfinite(column).sum()
        np.testing.assert_allclose(total.sum(), np.nansum(column), atol=1e-9)


@given(st.integers(0, 1999), st.lists(st.integers(0, 2000), max_size=8))
def test_every_row_near_a_mark_is_kept(mark, cuts):
    table = np.sin(np.arange(2000.0))[:, None]
    kept = set(4 * filled(table, cuts, marks=[mark]).curve(0).time)
    near = set(range(max(mark - CLOSE, 0), min(mark + CLOSE + 1, 2000)))
    assert near <= kept
    assert len(kept - near) <= 34


def test_a_track_has_no_corner_at_a_jump_and_keeps_a_spike():
    table = np.arange(1000.0)[:, None] * [1e-3, -1e-3]
    table[420:] += [5, 7]
    table[777, 0] = 90
    time, places = filled(table, []).track([0, 1])
    np.testing.assert_allclose(places, table[np.rint(4 * time).astype(int)], atol=0.1)
    assert places[:, 0].max() == 90


@given(st.integers(0, 99), st.integers(4, 60))
def test_thinning_keeps_the_extremes_of_every_column(seed, most):
    table = np.random.default_rng(seed).normal(size=(200, 2))
    rows = thinned(table, most)
    assert len(rows) <= most
    assert {*table.argmin(axis=0), *table.argmax(axis=0)} <= {*rows}
