"""Writers of the containers that the data sets come in. None shares code with a reader."""

import pickle
import struct
import zipfile

import hdf5storage
import numpy as np
import scipy.io

MATLAB_VERSIONS = ("5", "5-uncompressed", "7.3")
# As BioSemi's ranges, but with a digital step of exactly 1/32 microvolt.
_PHYSICAL, _DIGITAL = (-262144, 262143), (-8388608, 8388576)


def write_matlab(path, variables, version="5"):
    path.parent.mkdir(parents=True, exist_ok=True)
    if version == "7.3":
        hdf5storage.savemat(str(path), variables, format="7.3", store_python_metadata=False)
    else:
        scipy.io.savemat(path, variables, do_compression=version == "5")
    return path


def cells(values, column=False):
    """Returns a MATLAB cell array of one row, or one column."""
    array = np.empty(len(values), object)
    for index, value in enumerate(values):
        array[index] = value
    return array[:, None] if column else array[None]


def python2_pickle(arrays):
    """Returns what Python 2 writes in protocol 2 for a dict of float64 arrays."""

    def text(value):
        return pickle.SHORT_BINSTRING + bytes([len(value)]) + value.encode()

    def integer(value):
        return pickle.BININT + struct.pack("<i", value)

    def group(*items):
        return pickle.MARK + b"".join(items) + pickle.TUPLE

    def call(module, name, *arguments):
        return f"c{module}\n{name}\n".encode() + group(*arguments) + pickle.REDUCE

    parts = [pickle.PROTO, b"\x02", pickle.EMPTY_DICT, pickle.MARK]
    for name, array in arrays.items():
        fortran = np.isfortran(array)
        content = array.astype("<f8", copy=False).tobytes("F" if fortran else "C")
        dtype_state = integer(3), text("<"), pickle.NONE * 3, integer(-1) * 2, integer(0)
        dtype = call("numpy", "dtype", text("f8"), integer(0), integer(1))
        empty = b"cnumpy\nndarray\n", group(integer(0)), text("b")
        parts += [text(name), call("numpy.core.multiarray", "_reconstruct", *empty), pickle.MARK]
        parts += [integer(1), group(*map(integer, array.shape))]
        parts += [dtype, group(*dtype_state), pickle.BUILD]
        parts += [pickle.NEWTRUE if fortran else pickle.NEWFALSE]
        parts += [pickle.BINSTRING, struct.pack("<i", len(content)), content]
        parts += [pickle.TUPLE, pickle.BUILD]
    return b"".join([*parts, pickle.SETITEMS, pickle.STOP])


def write_bdf(path, labels, digital, sfreq):
    """Writes (signals, whole seconds of samples) 24-bit integers as a BioSemi file."""
    n_signals, n_records = len(labels), digital.shape[1] // sfreq
    main = [("", 80), ("", 80), ("01.07.10", 8), ("10.00.00", 8), (256 * (n_signals + 1), 8)]
    main += [("24BIT", 44), (n_records, 8), (1, 8), (n_signals, 4)]
    shared = [("", 80), ("uV", 8), *((end, 8) for end in _PHYSICAL + _DIGITAL)]
    shared += [("", 80), (sfreq, 8), ("", 32)]
    fields = main + [(label, 16) for label in labels] + [f for f in shared for _ in labels]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        stream.write(b"\xffBIOSEMI" + "".join(str(v).ljust(n) for v, n in fields).encode())
        for start in range(0, digital.shape[1], sfreq):
            words = np.ascontiguousarray(digital[:, start : start + sfreq], "<i4")
            stream.write(words.view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
    return path


def bdf_microvolts(digital):
    return digital / 32


def zip_folder(folder, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder.parent))
    return path


def damaged_copies(content, count, seed=0, within=None):
    """Yields (cut short?, bytes): truncations, and copies with a few bytes overwritten."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        yield True, content[: rng.integers(len(content))]
        changed = bytearray(content)
        for position in rng.integers(within or len(content), size=rng.integers(1, 4)):
            changed[position] = rng.choice([0, 0x7F, 0xFF, rng.integers(256)])
        yield False, bytes(changed)
