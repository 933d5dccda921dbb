import dataclasses

import numpy as np

from rppg_jax import training
from rppg_jax.evaluation.results import Results, Row
from rppg_jax.studies.radiant.runs import format_study, variants


def test_the_study_sets_published_figures_beside_its_own(tmp_path):
    runs = variants(training.get_config("radiant_small"), tmp_path, tables=True)
    assert [(x.model.grid.across, bool(x.init_from)) for x in runs.values()][-2:] == [(12, True), (10, False)]
    rows = [
        Row(name, "heart", "r", "s", "t", 0, 9, rate, "", 70, "beats") for name in runs for rate in (69, 77, np.nan)
    ]
    results = Results(tuple(rows), {"name": "radiant"}, {})
    text = "".join(format_study(results, "cohface/regions", 10).split())
    assert "|10|4.00|4.00|5.00|2of3|7.41|8.01|10.12|" in text
    better = [row if row.method != "blocks_10" else dataclasses.replace(row, rate_bpm=row.rate_bpm - 1) for row in rows]
    better = [dataclasses.replace(row, start_s=index % 3) for index, row in enumerate(better) if index % 3]
    text = "".join(format_study(dataclasses.replace(results, rows=tuple(better)), "synthetic/regions", 10).split())
    assert "|Withoutpre-training|1.00|" in text and "|Blocks:8|1.00|" in text
    assert "Published" not in format_study(results, "synthetic/regions", 10)
