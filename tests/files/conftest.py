import ast
import re

import openpyxl
import pytest

from nbsmodels.errors import NBSWarning
from nbsmodels.files import read_table


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Write an xlsx file with one list of rows for each named sheet, and return its path."""

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.fixture
def advised():
    """Return the value that a message gives for an option, as keywords."""

    def option(message, name):
        typed = re.search(rf"\b{name}=(\[.*?\]|'.*?'|True|-?\d+(\.\d+)?)", str(message))
        return {name: ast.literal_eval(typed[1])}

    return option


@pytest.fixture
def heeded(advised):
    """Read a file, and then again as the warning that matches `pattern` advises. Give both."""

    def read(path, pattern, name, **options):
        with pytest.warns(NBSWarning) as caught:
            first = read_table(path, **options)
        (message,) = [each.message for each in caught if re.search(pattern, str(each.message))]
        return first, read_table(path, **options | advised(message, name))

    return read
