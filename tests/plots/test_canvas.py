import pytest

from cpme.errors import InputError
from cpme.plots import save
from cpme.plots._canvas import new_figure, plain_text


def test_text_that_looks_like_broken_mathematics_is_drawn(tmp_path):
    _, ax = new_figure()
    ax.set_xlabel(plain_text(r"$\nonsense{$"))
    save(ax, tmp_path / "plot.SVG")
    assert "nonsense" in (tmp_path / "plot.SVG").read_text()


def test_a_failed_save_leaves_the_earlier_file(tmp_path):
    figure, ax = new_figure()
    ax.set_xlabel(r"$\nonsense{$")
    (tmp_path / "plot.png").write_text("earlier")
    with pytest.raises(ValueError, match="nonsense"):
        save(figure, tmp_path / "plot.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        save(new_figure()[0], tmp_path / "plot.csv")
