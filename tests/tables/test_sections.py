"""Texts that hold several tables, and what surrounds a table."""

import pytest

from cpme.errors import CpmeWarning, InputError

FIRST = "name,x,y\na,1.5,2\nb,2.5,3\nc,3.5,4\n"
VIZIER = """#RESOURCE=yCat_1
#Table\tJ_X_1_empty:
#Name: J/X/1/empty
u\tv
 \t
---\t---

#Table\tJ_X_1_stars:
#Name: J/X/1/stars
#Column\tx\t(F3.1)\tPeriod\t[ucd=time.period]
name\tl_x\tx\ty
 \t \tct/s/pix\t[Msun]
----\t-\t---\t---
a   \t<\t1.5\t2
b   \t \t2.5\t3

#Table\tJ_X_1_more:
#Name: J/X/1/more
name\tl_x\tx\ty
 \t \td\tmag
----\t-\t---\t---
c   \t \t7.5\t8
"""


@pytest.mark.parametrize("separator", ["\t", ";", "|"])
def test_a_vizier_file_gives_one_table_and_names_the_others(read, separator):
    text = VIZIER.replace("\t", separator)
    with pytest.warns(CpmeWarning, match=r"Read table 2 \('J/X/1/stars'\) and left out table 3 "):
        table = read(text)
    assert (list(table.numbers("x")), list(table.rows)) == ([1.5, 2.5], [14, 15])
    assert table.units == ("", "", "ct/s/pix", "[Msun]")
    for wanted in (3, "J/X/1/more", "more", "J_X_1_more"):
        assert list(read(text, table=wanted).numbers("x")) == [7.5]
    assert list(read(text, table=2, where=["l_x!=<", "name==b"]).text("name")) == ["b"]


@pytest.mark.parametrize(
    "second",
    [
        "\nname,u,v\nd,7,8\n",
        "\nTable 2,,\nname,u,v\n,km,km\nd,7,8\n",
        "# more\nu,v,w,z\n" + "7,8,9,10\n" * 20,
        "\nname,u\nd,7\n",
        "name,y,u\nd,8,7\n",
    ],
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_second_header_starts_a_second_table(read, second, separator):
    text = (FIRST + second).replace(",", separator)
    with pytest.warns(CpmeWarning, match=r"several tables.*table=2"):
        assert list(read(text).numbers("y")) == [2, 3, 4]
    assert set(read(text, table=2).numbers("u")) == {7}


def test_joined_files_are_one_table_only_if_their_units_agree(read):
    part = "x,y\nkm,s\n1,2\n3,4\n"
    assert list(read(f"{part}\n{part}").numbers("x")) == [1, 3, 1, 3]
    with pytest.warns(CpmeWarning, match="several tables"):
        assert len(read(part + part.replace("km", "pc"))) == 2


def test_details_above_a_header_are_not_a_table(read):
    with pytest.warns(CpmeWarning, match="above the header"):
        assert len(read("Made by,someone\nYear,2020\nRows,3\n\n" + FIRST)) == 3


def test_a_row_of_remarks_is_not_a_header(read):
    assert len(read(FIRST + "\nd,tbd,tbd\ne,1,2\n")) == 5


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("note", ["Notes: 1 is lost\n", "\nAll masses are minima\n", "* lost\n"])
def test_a_footnote_is_not_a_row(read, note, separator):
    with pytest.warns(CpmeWarning, match="a note below the table"):
        assert len(read(FIRST.replace(",", separator) + note)) == 3


@pytest.mark.parametrize(
    "last", ["Proxima Cen b,,", "\nTOI 700 d,,", "* alf Cen A,,", "Source 5,,"]
)
def test_a_last_row_with_only_a_name_is_still_a_row(read, last):
    assert len(read(FIRST + last)) == 4


def test_a_file_with_one_table_has_no_other(read):
    assert len(read(FIRST, table=1)) == 3
    with pytest.raises(InputError, match=r"has no table 'stars'. It has table 1;"):
        read(FIRST, table="stars")


def test_the_warning_names_the_callers_flag(read):
    from cpme._util.wording import as_flags

    with as_flags(), pytest.warns(CpmeWarning, match="--table-new 3"):
        read(VIZIER, table_option="table_new")
