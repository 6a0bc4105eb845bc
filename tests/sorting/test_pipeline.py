import numpy as np
import pytest

import sorter


@pytest.fixture
def recording(belt):
    return sorter.open_recording(belt.scan)


@pytest.fixture
def pipeline(belt, recording):
    return sorter.Pipeline(sorter.load_model(belt.model), recording.calibration)


def objects_of(results):
    return [item for result in results for item in result.objects]


def test_lines_in_objects_out(belt, recording, pipeline):
    results = [*map(pipeline.feed, recording), pipeline.finish()]
    objects = objects_of(results)
    assert [item.label for item in objects] == belt.objects
    assert objects[1] == sorter.SortedObject(
        1, "apple", {"apple": 734, "pear": 16}, 750, (20, 30, 49, 54), (34.5, 42), confidence=0.9787
    )
    assert objects[-1].flags == ("end_of_stream",)
    assert (np.concatenate([result.pixels for result in results]) == belt.labels).all()
    voted = np.concatenate([result.voted for result in results])
    assert (voted[31, 41], voted[60, 60], voted[90, 25], voted[90, 35]) == (1, 0, 1, 2)


@pytest.mark.parametrize("dtype", [np.uint16, ">u2", np.int64, np.float64])
def test_neither_batching_nor_data_type_changes_the_result(belt, recording, pipeline, dtype):
    singly = objects_of([*map(pipeline.feed, recording), pipeline.finish()])
    other = sorter.Pipeline(sorter.load_model(belt.model), recording.calibration)
    lines = np.asfortranarray(recording.read().astype(dtype))
    assert objects_of([other.feed(lines), other.finish()]) == singly


@pytest.mark.parametrize(("lost", "spans"), [(3, [(20, 49)]), (15, [(20, 24), (40, 49)])])
def test_objects_at_a_gap_are_flagged(recording, pipeline, lost, spans):
    results = [
        pipeline.feed(recording.read(0, 25)),
        pipeline.skip(lost),
        pipeline.feed(recording.read(25 + lost)),
    ]
    apples = [item for item in objects_of(results) if item.label == "apple"]
    assert [(item.bbox[::2], item.flags) for item in apples] == [
        ((0, 11), ()),
        *((span, ("gap",)) for span in spans),
    ]


def test_without_a_foreground_nothing_is_voted(belt, recording):
    model = sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", foreground="none")
    result = sorter.Pipeline(model, recording.calibration).feed(recording.read())
    assert result.objects == []
    assert (np.array([result.pixels, result.window, result.voted]) == belt.labels).all()


def test_references_from_arrays(belt, recording):
    calibration = sorter.calibrate(np.full((12, 70), 100), np.full((4, 12, 70), 3100))
    result = sorter.Pipeline(sorter.load_model(belt.model), calibration).feed(recording.read())
    assert (result.pixels == belt.labels).all()


def test_a_transposed_line_is_refused(pipeline):
    with pytest.raises(sorter.SorterError, match=r"\(12, 70\).*not \(70, 12\)"):
        pipeline.feed(np.zeros((70, 12)))


def test_every_public_name_exists_and_is_documented():
    for name in sorter.__all__:
        assert getattr(sorter, name).__doc__, name


def test_threads_do_not_change_the_result(belt, recording):
    model = sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", grade="nnls")
    outcomes = []
    for threads in (1, 3):
        pipeline = sorter.Pipeline(model, recording.calibration, threads=threads)
        results = [pipeline.feed(block) for block in np.split(recording.read(), [1, 3, 40])]
        images = [np.concatenate([r.window for r in results]).tolist()]
        outcomes.append((objects_of([*results, pipeline.finish()]), images))
    assert outcomes[0] == outcomes[1]
    assert all(item.grade for item in outcomes[1][0])
