"""Beat-interval and variability error against a prepared dataset's contact pulse."""

import numpy as np
from absl import flags
from tqdm import tqdm

import rppg_datasets
from rppg_jax.cli.script import run_script
from rppg_jax.evaluation.references import find_reference_beats
from rppg_jax.pipeline import measure_clip
from rppg_jax.registry import get_method

_DATASET = flags.DEFINE_string("dataset", None, "Prepared NAME or NAME/CONFIG.", required=True)
_DATA_DIR = flags.DEFINE_string("data_dir", None, "Where it was prepared.")
_METHOD = flags.DEFINE_string("method", None, "Default: the one that measure uses.")


def paired_intervals_ms(beats_s: np.ndarray, true_s: np.ndarray) -> np.ndarray:
    """Returns (intervals, 2): each interval between beats beside the contact one, or NaN where they do not pair up."""

    def nearest(times_s: np.ndarray) -> np.ndarray:
        return np.searchsorted((true_s[1:] + true_s[:-1]) / 2, times_s)

    # The finger lags the face by an unknown time, which may be near half a beat: so the mean is taken on a circle.
    period_s = np.median(np.diff(true_s))
    lag_s = np.angle(np.exp(2j * np.pi * (beats_s - true_s[nearest(beats_s)]) / period_s).mean()) * period_s / 2 / np.pi
    index = nearest(beats_s - lag_s)
    pairs_s = np.stack([np.diff(beats_s), np.diff(true_s[index])], axis=1)
    return np.where(np.diff(index)[:, None] == 1, 1000 * pairs_s, np.nan)


def run() -> None:
    method = get_method(_METHOD.value)
    print("| Recording | Intervals paired | Interval MAE, ms | RMSSD of our beats | of the contact's | reported |")
    print("|---" * 6 + "|")
    errors_ms, rmssd_errors_ms = [], []
    for recording in tqdm(rppg_datasets.load(_DATASET.value, data_dir=_DATA_DIR.value), disable=None):
        result, name = measure_clip(recording.clip, method), recording.clip.name
        if recording.pulse is None or len(result.beat_times_s) < 10:
            print(f"| {name} | none | | | | |")
            continue
        true_s = find_reference_beats(recording.pulse, "heart", recording.clip.duration_s).times_s
        pairs_ms = paired_intervals_ms(result.beat_times_s, true_s)
        paired = np.isfinite(pairs_ms[:, 0])
        errors_ms.append(np.abs(pairs_ms[paired] @ [1, -1]))
        ours_ms, true_ms = np.sqrt(np.nanmean(np.diff(pairs_ms, axis=0) ** 2, axis=0))
        rmssd_errors_ms.append(abs(ours_ms - true_ms))
        cells = f"{errors_ms[-1].mean():.0f} | {ours_ms:.0f} | {true_ms:.0f} | {result.rmssd_ms or 'withheld'}"
        print(f"| {name} | {paired.sum()} of {len(true_s) - 1} | {cells} |")
    if errors_ms:
        print(f"\nInterval MAE {np.concatenate(errors_ms).mean():.1f} ms; RMSSD MAE {np.mean(rmssd_errors_ms):.1f} ms")


if __name__ == "__main__":
    run_script(run)
