import pytest

from cpme._util.files import atomic_path
from cpme.errors import InputError


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    target = tmp_path / "out.csv"
    target.write_text("old")
    with pytest.raises(OSError, match="disk full"), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise OSError("disk full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_link_and_its_permissions_survive(tmp_path):
    target, link = tmp_path / "out.csv", tmp_path / "link.csv"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with atomic_path(link) as scratch:
        scratch.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("no/out.csv", "Create it")])
def test_refusals(tmp_path, name, message):
    with pytest.raises(InputError, match=message), atomic_path(tmp_path / name):
        pass
