"""An encoder's signals, kept on disk: running the paper's CAN over the data takes longer than fitting a head."""

import hashlib
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rppg_jax.clip import Span
from rppg_jax.files import atomic_path
from rppg_jax.models import settings
from rppg_jax.models.base import Params
from rppg_jax.models.can.model import Can, crops_in
from rppg_jax.models.distraction.conditioning import Conditioning
from rppg_jax.models.distraction.encoding import SpanEncoder
from rppg_jax.models.distraction.pooling import Masking
from rppg_jax.training.second_stage import fingerprint


class StoringEncoder(SpanEncoder):
    """Names each file by all that decides it, so `folder` never gives a stale answer and may be deleted."""

    def __init__(
        self, encoder: Can, params: Params, maskings: Sequence[Masking], conditioning: Conditioning, folder: Path
    ) -> None:
        super().__init__(encoder, params, maskings, conditioning)
        self._folder = folder
        described = [fingerprint(params), *map(settings.to_json, (encoder, conditioning, *maskings))]
        self._digest = hashlib.sha256(json.dumps(described).encode())

    def __call__(self, span: Span) -> dict[str, np.ndarray]:
        digest = self._digest.copy()
        digest.update(span.clip.times_s[span.start : span.stop].tobytes())
        for start in range(span.start, span.stop, 1024):
            for crop in crops_in(self._encoder, span):
                digest.update(span.clip.pixels(crop, slice(start, min(start + 1024, span.stop))).data)
        path = self._folder / f"{digest.hexdigest()[:32]}.npz"
        try:
            with path.open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            signals = super().__call__(span)
        self._folder.mkdir(exist_ok=True)
        with atomic_path(path) as temporary:
            np.savez(temporary, **signals)  # type: ignore[arg-type]
        return signals
