import pytest

from pint_optstat.adapters.text_files.tables import read_series_table, read_spectrum_table


@pytest.mark.parametrize(
    "read, heading",
    [
        (read_spectrum_table, "hc,frequency"),
        (read_spectrum_table, "# strain  f [Hz]"),
        (read_series_table, "delay (s),MJD"),
    ],
)
def test_columns_are_found_by_their_heading(tmp_path, read, heading):
    (tmp_path / "table.csv").write_text(f"{heading}\n30,51000\n40,52000\n")
    assert read(tmp_path / "table.csv") == ([51000, 52000], [30, 40])
