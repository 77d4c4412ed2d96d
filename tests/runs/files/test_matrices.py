import io
import json
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabObject

import peakgain as pg
from peakgain.models.errors import InputError
from peakgain.runs.files.system import read_system

A, BW, BU, CZ, CY = np.array([[0, 1], [-2, -3]]), np.array([[1], [4]]), np.array([[0], [1]]), [[1, 0]], [[5, 6]]
COMPLEIB = {"A": A, "B1": BW, "B": BU, "C1": CZ, "C": CY, "D11": [[0]], "D12": [[7]], "D21": [[8]]}
TEXTBOOK = {"a": A, "b1": BW, "b2": BU, "c1": CZ, "c2": CY, "d12": 7, "d21": 8, "d22": 0}
LETTERS = {"A": A, "Bw": BW, "Bu": BU, "Cz": CZ, "Cy": CY, "Dzu": 7, "D_y_w": 8, "nx": 2, "note": "a rig"}


def write(path, variables):
    if path.suffix == ".json":
        path.write_text(json.dumps(variables, default=np.ndarray.tolist))
    else:
        with path.open("wb") as file:
            savemat(file, variables) if path.suffix.lower() == ".mat" else np.savez(file, **variables)
    return path


def assert_is_the_plant(plant):
    system = plant.channel(["w", "u"], ["z", "y"])
    assert np.block([[system.A, system.B], [system.C, system.D]]).tolist() == [
        [0, 1, 1, 0],
        [-2, -3, 4, 1],
        [1, 0, 0, 7],
        [5, 6, 8, 0],
    ]


@pytest.mark.parametrize("suffix", [".json", ".MAT", ".npz"])
@pytest.mark.parametrize("variables", [COMPLEIB, TEXTBOOK, LETTERS])
def test_every_naming_in_every_format_gives_the_same_plant(tmp_path, suffix, variables):
    assert_is_the_plant(pg.load_plant(write(tmp_path / f"modèle 1{suffix}", variables)))


@pytest.mark.parametrize(
    "variables",
    [
        COMPLEIB | {"A": sparse.csc_array(A), "B": BU.astype(np.uint8), "C": np.array(CY, np.float32)},
        {"sys": COMPLEIB, "g": 9.81},
        {"A": A, "B": {"w": BW, "u": BU}, "C": {"z": CZ, "y": CY}, "D": {"z": {"u": 7}, "y": {"w": 8}}},
    ],
)
def test_a_mat_file_may_hold_sparse_or_integer_matrices_or_a_struct(tmp_path, variables):
    assert_is_the_plant(pg.load_plant(write(tmp_path / "plant.mat", variables)))


@pytest.mark.parametrize("suffix", [".json", ".mat", ".npz"])
def test_what_is_saved_is_read_back(tmp_path, suffix):
    path = tmp_path / f"saved{suffix}"
    pg.save(path, pg.load_plant(write(tmp_path / "plant.npz", COMPLEIB | {"Ts": 0.1})))
    assert_is_the_plant(pg.load_plant(path))
    assert pg.load_plant(path).dt == 0.1
    pg.save(path, [[1.5, 2.5]])
    assert read_system(path).D.tolist() == [[1.5, 2.5]]


def test_a_saved_system_has_the_variables_that_matlab_expects(tmp_path):
    pg.save(tmp_path / "K.mat", (A, BU, CY, 2))
    assert [loadmat(tmp_path / "K.mat")[name].tolist() for name in "ABCD"] == [A.tolist(), BU.tolist(), CY, [[2]]]


@pytest.mark.parametrize(
    ("name", "variables", "cause"),
    [
        ("p.mat", {"G": MatlabObject(np.array([(1.0,)], [("a", object)]), "ss")}, "MATLAB object.*ssdata"),
        ("p.mat", {"one": COMPLEIB, "two": COMPLEIB}, "several systems: one, two"),
        ("p.mat", {"x": 1}, "neither A.*It has: x"),
        ("p.mat", COMPLEIB | {"A": sparse.eye_array(50_000).tocsc()}, "50,000 states; the limit is 3,000"),
        ("p.mat", COMPLEIB | {"A": 1j * A}, "real numbers"),
        ("p.mat", COMPLEIB | {"E": np.ones((2, 2))}, "E is singular"),
        ("p.mat", COMPLEIB | {"D1": 1}, "D1 looks like a direct term"),
        ("p.npz", COMPLEIB | {"B2": BW}, r"B\.u is given twice"),
        ("p.npz", COMPLEIB | {"A": A * np.nan}, "A: .*NaN"),
        ("p.npz", {"A": np.array([print], object)}, "pickled objects"),
    ],
)
def test_what_cannot_be_read_gets_its_cause(tmp_path, name, variables, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        pg.load_plant(write(tmp_path / name, variables))


def test_an_hdf5_mat_file_names_the_way_out(tmp_path):
    (tmp_path / "p.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512))
    with pytest.raises(InputError, match="-v7"):
        pg.load_plant(tmp_path / "p.mat")


def test_an_array_that_claims_a_huge_size_is_refused_before_it_is_unpacked(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive:
        archive.writestr("B.npy", header.getvalue())
    with pytest.raises(InputError, match="8,000,000,000,000 bytes; the limit"):
        pg.load_plant(tmp_path / "p.npz")


def test_a_mat_file_with_an_unknown_type_of_data_does_not_crash_the_interpreter(tmp_path):
    content = write(tmp_path / "p.mat", {"A": np.eye(2)}).read_bytes()
    doubles = (9).to_bytes(4, "little") + (32).to_bytes(4, "little")  # the tag of 32 bytes of miDOUBLE
    (tmp_path / "p.mat").write_bytes(content.replace(doubles, b"\x09\x7f" + doubles[2:]))
    with pytest.raises(InputError, match="damaged"):
        pg.load_plant(tmp_path / "p.mat")
