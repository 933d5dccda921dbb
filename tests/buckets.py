"""Stand-ins for a bucket and for a mounted one, kept in a local folder so that several processes can share them."""

import errno
import os
import sys
import urllib.parse
import uuid
from pathlib import Path

import fsspec
from fsspec.spec import AbstractBufferedFile

ROOT_VARIABLE = "RPPG_JAX_TEST_BUCKET"


class Bucket(fsspec.AbstractFileSystem):
    """`gs://bucket`: flat names, objects that appear when they are closed, and no renaming or appending."""

    protocol = ("gs", "gcs")

    @property
    def root(self):
        return Path(os.environ[ROOT_VARIABLE])

    def names(self):
        return sorted(urllib.parse.unquote(name) for name in os.listdir(self.root) if name.startswith("bucket"))

    def object(self, path):
        path = self._strip_protocol(path)
        if path.split("/")[0] != "bucket":
            raise RuntimeError("403: the caller has no access")
        return self.root / urllib.parse.quote(path, safe="")

    def info(self, path, **_):
        path = self._strip_protocol(path)
        if self.object(path).exists():
            return {"name": path, "type": "file", "size": self.object(path).stat().st_size}
        if path == "bucket" or any(key.startswith(f"{path}/") for key in self.names()):
            return {"name": path, "type": "directory", "size": 0}
        raise FileNotFoundError(path)

    def ls(self, path, detail=True, **_):
        path = self.info(path)["name"]
        below = {key.removeprefix(f"{path}/").split("/")[0] for key in self.names() if key.startswith(f"{path}/")}
        names = [f"{path}/{name}" for name in sorted(below)] or [path] * (path != "bucket")
        return [*map(self.info, names)] if detail else names

    def rm(self, path, recursive=False, **_):
        for key in self.find(self.info(path)["name"]) if recursive else [path]:
            self.object(key).unlink()

    def _open(self, path, mode="rb", **_):
        assert mode in ("rb", "wb"), "an object cannot be changed"
        return self.object(path).open("rb") if mode == "rb" else _Upload(self, path, mode)

    def mv(self, *_, **__):
        raise AssertionError("a bucket cannot rename")


class _Upload(AbstractBufferedFile):
    def _upload_chunk(self, final=False):
        if final:
            target, temporary = self.fs.object(self.path), self.fs.root / uuid.uuid4().hex
            temporary.write_bytes(self.buffer.getvalue())
            temporary.replace(target)
        return final


def install():
    """Puts `Bucket` behind gs:// for good, and keeps the real clients from being imported."""
    os.environ["EPATH_USE_TF"] = "0"
    sys.modules.update(gcsfs=None, s3fs=None)
    for protocol in Bucket.protocol:
        fsspec.register_implementation(protocol, Bucket, clobber=True)


def refuse_to_rename_folders(monkeypatch, mount):
    """Makes `mount` behave as Cloud Storage FUSE does on a flat bucket, and as another device."""

    def guarded(rename):
        def call(source, target, **options):
            inside = [Path(path).absolute().is_relative_to(mount) for path in (source, target)]
            if inside[0] != inside[1] or (inside[0] and os.path.isdir(source)):
                code = errno.EMFILE if all(inside) else errno.EXDEV
                raise OSError(code, os.strerror(code), str(source))
            return rename(source, target, **options)

        return call

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
