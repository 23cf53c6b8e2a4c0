import pytest

import pysecest
from pysecest._export import folder
from tests.export.support import contents

FILES = {"rig.h": "a\n", "rig.c": "b\n", "CMakeLists.txt": "c\n", "example/README.md": "d\n"}
CHANGED = {path: text + "more\n" for path, text in FILES.items()}


def test_its_own_files_are_replaced_and_others_are_left(tmp_path):
    folder.write(tmp_path, FILES | {"rig_glue.c": "stale\n"}, "rig")
    (tmp_path / "rig_app.c").write_text("mine")
    (tmp_path / "rig.c").write_bytes((tmp_path / "rig.c").read_bytes().replace(b"\n", b"\r\n"))
    folder.write(tmp_path, CHANGED, "rig")
    found = contents(tmp_path)
    assert found.pop("rig_app.c") == b"mine"
    assert {path: text.decode().partition("\n")[2] for path, text in found.items()} == CHANGED


def test_an_unchanged_file_is_not_rewritten(tmp_path):
    before = [path.stat().st_ino for path in folder.write(tmp_path, FILES, "rig")]
    assert [path.stat().st_ino for path in folder.write(tmp_path, FILES, "rig")] == before


@pytest.mark.parametrize("path", FILES)
@pytest.mark.parametrize("kept", [0, 1], ids=["foreign", "edited"])
def test_a_file_that_it_did_not_write_stops_everything(path, kept, tmp_path):
    folder.write(tmp_path, FILES, "rig")
    (tmp_path / path).write_bytes((tmp_path / path).read_bytes() * kept + b"\xff mine")
    before = contents(tmp_path)
    with pytest.raises(pysecest.InputError, match=f"{path}: pysecest did not write"):
        folder.write(tmp_path, CHANGED, "rig")
    assert contents(tmp_path) == before


def test_a_dangling_link_is_not_written_through(tmp_path):
    (tmp_path / "rig.h").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(pysecest.InputError, match=r"rig\.h"):
        folder.write(tmp_path, FILES, "rig")
    assert not (tmp_path / "elsewhere").exists()


def test_a_file_in_the_way_of_a_folder_leaves_nothing_behind(tmp_path):
    (tmp_path / "example").write_text("mine")
    with pytest.raises(pysecest.InputError, match="example: cannot write"):
        folder.write(tmp_path, FILES | {"docs/a.md": ""}, "rig")
    assert [path.name for path in tmp_path.iterdir()] == ["example"]


def test_a_second_model_keeps_the_first_and_warns_about_the_build_file(tmp_path):
    folder.write(tmp_path, FILES, "rig")
    with pytest.warns(pysecest.PysecestWarning, match="were for rig and are now for ri;"):
        folder.write(tmp_path, {"ri.c": "", "CMakeLists.txt": ""}, "ri")
    assert {"rig.c", "ri.c"} <= contents(tmp_path).keys()
