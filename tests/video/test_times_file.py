import pytest

from rppg_jax import InputError
from rppg_jax.video.times_file import read_times


@pytest.mark.parametrize(
    "data",
    [
        b"0\n0.04\n0.08\n",
        b"\xef\xbb\xbf0\r\n0.04\r\n\r\n8e-2",
        "time_s\n0\n0.04\n0.08\n".encode("utf-16"),
        'Caméra 2\n\n"time (s)",\n"0",\n# dropped one\n .04 ,\n0.08,\n'.encode("cp1252"),
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "times").write_bytes(data)
    assert read_times(tmp_path / "times").tolist() == [0, 0.04, 0.08]


@pytest.mark.parametrize(
    ("text", "message"),
    [("0,00\n0,04\n", "line 1: '0,00'"), ("0\nnan\n", "line 2"), ("i;t\n1;0.0\n", "line 2"), ("time\n", "no times")],
)
def test_ambiguous_files_are_refused(tmp_path, text, message):
    (tmp_path / "times").write_text(text)
    with pytest.raises(InputError, match=message):
        read_times(tmp_path / "times")
