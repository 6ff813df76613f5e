import numpy as np
import pyarrow as pa

from downscaler.outputs.csv_text import CsvWriter


def test_text_is_quoted_only_where_needed_and_nan_is_spelled_out():
    names = ["01001", 'a "b", c', "Doña Ana"]
    first = pa.table({"Name": names, "Value": np.array([1.5, np.nan, 0.1], np.float32)})
    second = pa.table({"Name": names, "Value": [1.0, 2.0, None]})
    text = b"".join(CsvWriter().chunks([first, first.slice(0, 0), second.slice(1)])).decode()
    assert text == (
        'Name,Value\n01001,1.5\n"a ""b"", c",NaN\nDoña Ana,0.1\n"a ""b"", c",2\nDoña Ana,\n'
    )


def test_text_that_a_spreadsheet_would_run_stays_text():
    names = ["=1+1", "@SUM(A1,B1)", "-2+3", " +x", "-1.5e-05", "a=b"]
    lines = b"".join(CsvWriter().chunks([pa.table({"=h": names})])).decode().splitlines()
    assert lines == ["'=h", "'=1+1", '"\'@SUM(A1,B1)"', "'-2+3", "' +x", "-1.5e-05", "a=b"]
