"""Write float32 tensors as `torch.save` does, so that the self-test needs no torch."""

import pickle
import zipfile
from pathlib import Path

from safetynet_audit.domain.arrays import Array


def write_state_dict(path: Path, tensors: dict[str, Array]) -> None:
    content = pickle.PROTO + b"\2" + pickle.EMPTY_DICT
    for key, tensor in tensors.items():
        storage = _tuple(
            _plain("storage"),
            pickle.GLOBAL + b"torch\nFloatStorage\n",
            *map(_plain, (key, "cpu", tensor.size)),
        )
        strides = tuple(step // tensor.itemsize for step in tensor.strides)
        content += _plain(key) + pickle.GLOBAL + b"torch._utils\n_rebuild_tensor_v2\n"
        content += _tuple(
            storage + pickle.BINPERSID, *map(_plain, (0, tensor.shape, strides, False, None))
        )
        content += pickle.REDUCE + pickle.SETITEM
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("archive/data.pkl", content + pickle.STOP)
        archive.writestr("archive/version", "3\n")
        for key, tensor in tensors.items():
            archive.writestr(f"archive/data/{key}", tensor.astype("<f4").tobytes())


def _plain(value: object) -> bytes:
    """The value's opcodes, without the protocol before them and the stop after."""
    return pickle.dumps(value, 2)[2:-1]


def _tuple(*items: bytes) -> bytes:
    return pickle.MARK + b"".join(items) + pickle.TUPLE
