import numpy as np
import pytest

from sorter_models.votes.spans import count_in_spans, count_outvoted


@pytest.mark.parametrize("run", [1, 7, 45])
def test_the_counts_are_those_of_each_pixel(run):
    random, wanted = np.random.default_rng(run), np.isin(np.arange(256), [2, 255])
    before, after = (
        random.choice([0, 1, 2, 255], (2, 9, 150)).astype("u1").repeat(run, 2)[..., :150]
    )
    spans = np.array([[0, 40], [35, 90], [149, 150], [150, 0]])
    expected = [wanted[before[:, start:stop]].sum(axis=1) for start, stop in spans]
    assert (expected == count_in_spans(before, wanted, spans).T).all()
    own = wanted[before]
    counts = ((before > 0).sum(), own.sum(), (own & ~wanted[after]).sum())
    assert count_outvoted(before, after, wanted) == counts
