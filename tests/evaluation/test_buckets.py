import pytest

from rppg_jax.errors import InputError
from rppg_jax.evaluation.out_dir import UNFINISHED, claimed
from rppg_jax.evaluation.results import Results, Row, read_results, write_results

OUT_DIR = "gs://bucket/scores"


def test_an_evaluation_resumes_in_a_bucket_and_never_overwrites_there(bucket):
    with pytest.raises(KeyboardInterrupt), claimed(OUT_DIR) as folder:
        (folder / UNFINISHED / "first.json").write_text("{}")
        raise KeyboardInterrupt
    row = Row("pos", "heart", "clip", "subject", "rest", 0.0, 10.0, 61.5, "", 60.0, "beats")
    with claimed(OUT_DIR) as folder:
        assert (folder / UNFINISHED / "first.json").read_text() == "{}"
        write_results(folder, Results((row,), {"name": "measure", "window_s": 10, "min_confidence": None}, {}))
    assert bucket.names() == ["bucket/scores/results.json", "bucket/scores/windows.csv"]
    assert repr(read_results(OUT_DIR).rows) == repr((row,))
    for refused, cause in ((OUT_DIR, "already holds something"), ("gs://other/scores", "cannot be used")):
        with pytest.raises(InputError, match=cause), claimed(refused):
            pytest.fail("the work began")
