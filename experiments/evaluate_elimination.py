"""The tables and figures of Chen and Picard (2017) on a prepared dataset; see docs/conceal.md.

python experiments/evaluate_elimination.py --dataset=ubfc_rppg --data_dir=DATA/tfds --out_dir=elimination
"""

from absl import flags

from rppg_jax.cli.script import run_script

_DATASET = flags.DEFINE_string("dataset", None, "NAME or NAME/CONFIG, as it was prepared.", required=True)
_DATA_DIR = flags.DEFINE_string("data_dir", None, "Where it is. Default: $TFDS_DATA_DIR or ~/tensorflow_datasets.")
_SPLIT = flags.DEFINE_string("split", "all", "A split, several joined by +, or all.")
_FACTORS = flags.DEFINE_multi_float("factor", [0, -0.5, -1, -1.5], "A factor to try beside the automatic one.", -5, 1)
_OUT_DIR = flags.DEFINE_string("out_dir", None, "A new or empty folder for the tables and figures.", required=True)


def run() -> None:
    # Imported here so that --help answers at once.
    from tqdm import tqdm

    import rppg_datasets
    from rppg_jax.errors import InputError
    from rppg_jax.files import as_path, atomic_path
    from rppg_jax.files.places import check_writable, children, reaching
    from rppg_jax.studies.elimination.figures import frames_and_spectra, means, trade_off
    from rppg_jax.studies.elimination.runs import format_tables, score

    out_dir, factors = as_path(_OUT_DIR.value), [*_FACTORS.value, None]
    with reaching(out_dir):
        if out_dir.exists() and (not out_dir.is_dir() or children(out_dir)):
            raise InputError(f"{out_dir}: already holds something; give a new or empty folder as out_dir")
    check_writable(out_dir)
    scores, left_out = [], []
    for recording in tqdm(rppg_datasets.load(_DATASET.value, data_dir=_DATA_DIR.value, split=_SPLIT.value)):
        try:
            scores.append(score(recording, factors))
        except InputError as error:
            left_out.append(str(error))
    if not scores:
        raise InputError(f"{_DATASET.value}: no recording can be used ({'; '.join(left_out[:3])}); choose other data")
    text = format_tables(scores, factors) + "".join(f"\nLeft out {reason}\n" for reason in left_out)
    with atomic_path(out_dir / "tables.md") as path:
        path.write_text(text, "utf-8")
    figures = {"means": means(scores, factors), "example": frames_and_spectra(scores[0], factors)}
    for name, figure in {**figures, "trade_off": trade_off(scores)}.items():
        with atomic_path(out_dir / f"{name}.png") as path:
            figure.savefig(path, dpi=120)
    print(text, end="")


if __name__ == "__main__":
    run_script(run)
