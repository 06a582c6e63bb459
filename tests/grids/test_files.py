import errno
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import launch
from agents.storage.region_file import read_region, region_from_bytes, region_to_bytes, write_region
from agents.storage.result_file import read_result, write_result
from common.errors import InputError
from common.files.boundary_file import read_boundary, write_boundary
from common.files.storage import atomic_path, file_name
from launch.grids import open_grid
from tests.grids.reference import assert_same, regions_of


@pytest.fixture
def region_file(tmp_path, rich_case):
    write_region(regions_of(rich_case)[0], tmp_path / "region.h5")
    return tmp_path / "region.h5"


def test_regions_come_back_from_files_and_bytes(tmp_path, rich_case, study):
    one_bus = regions_of("case9", 9)[4]
    for region in [*regions_of(rich_case), *regions_of(study), *regions_of("case9", 1), one_bus]:
        write_region(region, tmp_path / "region.h5")
        assert_same(read_region(tmp_path / "region.h5"), region)
        received = region_from_bytes(region_to_bytes(region))
        assert_same(received, region)
        assert received.case.bus.flags.carray


def test_a_boundary_file_holds_names_and_ties_alone(tmp_path):
    boundary = open_grid("mesh-53").boundary
    write_boundary(boundary, tmp_path / "boundary.h5")
    assert_same(read_boundary(tmp_path / "boundary.h5"), boundary)
    with h5py.File(tmp_path / "boundary.h5") as file:
        assert set(file) == set(vars(boundary))


def test_a_result_comes_back_and_reads_with_plain_h5py(tmp_path):
    result = launch.solve("case30").regions["area-2"]
    write_result(result, tmp_path / "result.h5")
    assert_same(read_result(tmp_path / "result.h5"), result)
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["format_version"] == 1
        assert_same(file["bus/va_deg"][()], result.bus.va_deg)
        assert_same(file["tie/p_to_mw"][()], result.tie.p_to_mw)


def test_files_of_format_version_1_still_open(small_cases):
    """These files are never written anew: they stand for what users have stored."""
    folder = small_cases.parent / "format-1"
    regions = regions_of(folder / "split")
    assert [region.case.bus[:, 0].tolist() for region in regions] == [[1, 2, 3], [4, 5, 6]]
    assert regions[0].case.extras["bus_name"][1] == ["L'Isle"]
    result = read_result(folder / "result.h5")
    assert_same(result.region, regions[1])
    assert result.bus.vm[1] == pytest.approx(1.02)


def test_foreign_and_newer_files_are_refused(region_file, tmp_path):
    with pytest.raises(InputError, match=r"is a tieflow region file\. A result file is needed"):
        read_result(region_file)
    with h5py.File(region_file, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(InputError, match=r"format version 4.*Upgrade tieflow"):
        read_region(region_file)
    h5py.File(region_file, "w").close()
    with pytest.raises(InputError, match="not a tieflow region file"):
        read_region(region_file)
    region_file.write_text("bus,region")
    with pytest.raises(InputError, match="not HDF5"):
        read_region(region_file)


@pytest.mark.parametrize(
    ("dataset", "value", "message"),
    [
        ("case/gen", None, "case/gen is missing"),
        ("ties/bus", np.ones((1, 3), dtype=int), "bus has the shape"),
        ("case/base_mva", 0.0, "baseMVA is 0"),
        ("ties/names", np.array([b"area-1"]), "unknown region"),
        ("case/description", np.array([b"[1]"]), "damaged"),
    ],
)
def test_an_edited_file_is_checked(region_file, dataset, value, message):
    with h5py.File(region_file, "r+") as file:
        del file[dataset]
        if value is not None:
            file[dataset] = value
    with pytest.raises(InputError, match=rf"region\.h5.*{message}"):
        read_region(region_file)


def test_a_file_must_hold_its_own_values(region_file):
    with h5py.File(region_file, "r+") as file:
        file.create_dataset("vast", shape=(10**12,), dtype=float, chunks=(100,))
    with pytest.raises(InputError, match="the values of vast are not in the file"):
        read_region(region_file)


def test_a_changed_byte_never_changes_the_region(region_file):
    region, image = read_region(region_file), region_file.read_bytes()
    positions = np.random.default_rng(1).choice(np.flatnonzero(np.frombuffer(image, "u1")), 100)
    for position in positions:
        region_file.write_bytes(image[:position] + b"\0" + image[position + 1 :])
        with suppress(InputError):
            assert_same(read_region(region_file), region)


def test_a_cut_file_or_message_is_refused(region_file):
    message = region_to_bytes(read_region(region_file))
    for length in (0, 5, 100, len(message) - 1):
        with pytest.raises(InputError, match="damaged"):
            region_from_bytes(message[:length])
    region_file.write_bytes(region_file.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        read_region(region_file)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, raised):
    def write():
        with atomic_path(tmp_path / "file") as temporary:
            temporary.write_text("half")
            raise failure

    (tmp_path / "file").write_text("old")
    with pytest.raises(raised):
        write()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_replaced_file_keeps_its_link_and_its_privacy(tmp_path):
    (tmp_path / "file").touch(mode=0o600)
    (tmp_path / "link").symlink_to("file")
    with atomic_path(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "file").read_text() == "new"
    assert (tmp_path / "file").stat().st_mode & 0o777 == 0o600


def test_an_impossible_target_is_named(tmp_path):
    (tmp_path / "file").touch()
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "file" / "x", "a file stands")):
        with pytest.raises(InputError, match=message), atomic_path(path):
            pass


def test_file_names():
    names = ["north", "R1", "Süd 2.0", "../x", '<b>&"', "-rf", "con", "a%2Fb"]
    stems = ["north", "R1", "Süd 2.0", "%2E.%2Fx", "%3Cb%3E%26%22", "%2Drf", "%63on", "a%252Fb"]
    assert list(map(file_name, names)) == stems


@given(st.sets(st.text(max_size=5), min_size=2), st.sampled_from(["", 200 * "é"]))
def test_file_names_are_safe_and_distinct(endings, start):
    stems = {file_name(start + ending) for ending in endings}
    assert len(stems) == len(endings)
    for stem in stems:
        assert 0 < len(stem.encode()) <= 120
        assert not set(stem) & set('/\\:*?"<>|\0')
        assert not stem.startswith(".")
