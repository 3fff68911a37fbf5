"""The large files hold nothing readable, so only a check made before parsing gives the expected message."""

import struct
import zipfile
import zlib

import openpyxl
import pytest

import pp_storage_opt as pso

READERS = {
    "a.csv": pso.read_profiles, "b.csv": pso.read_prices, "c.csv": pso.read_candidates, "a.xlsx": pso.read_profiles,
    "a.toml": lambda _, path: pso.read_study(path),
    **dict.fromkeys(("net.json", "net.xlsx", "net.m", "net.mat"), lambda _, path: pso.read_grid(path)),
}


@pytest.mark.parametrize("name", READERS)
def test_large_file(net, tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(pso.InputError, match="larger than the limit of 200 MB"):
        READERS[name](net, tmp_path / name)


@pytest.mark.parametrize("name", ["a.xlsx", "net.xlsx", "plan.zip"])
def test_archive_that_unpacks_too_large(net, tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("part", "")
        archive.getinfo("part").file_size = 4_000_000_001
    with pytest.raises(pso.InputError, match="unpack.*the limit"):
        READERS.get(name, lambda _, path: pso.load_plan(path))(net, tmp_path / name)


def test_compressed_matpower_file(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 200_000_001))
    (tmp_path / "net.mat").write_bytes(b"IM".rjust(128) + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(pso.InputError, match="unpacked.*the limit"):
        pso.read_grid(tmp_path / "net.mat")


def test_workbook_with_a_far_cell(net, tmp_path):
    book = openpyxl.Workbook()
    book.active["XFD5000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(pso.InputError, match="up to its last cell"):
        pso.read_profiles(net, tmp_path / "a.xlsx")
