"""The troubleshooting page covers every status, and quotes only messages that exist."""

import ast
import re
from pathlib import Path

from cszo_plugins import Status

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "troubleshooting.md").read_text()


def test_every_status_has_a_row_with_its_number_and_success():
    rows = re.findall(r"^\| `([A-Z_]+)` \| (-?\d+) \| (yes|no) \|", PAGE, flags=re.MULTILINE)
    listed = {name: (int(number), success == "yes") for name, number, success in rows}
    assert listed == {status.name: (status.value, status.success) for status in Status}


def test_the_quoted_messages_are_in_the_source():
    files = [*ROOT.glob("cszo_plugins/**/*.py"), *ROOT.glob("adapters/**/*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    first_cells = re.findall(r"^\| ([^|`]*) \|", PAGE, flags=re.MULTILINE)
    quotes = [quote for cell in first_cells for quote in re.findall(r'"(.*?)"', cell)]
    assert quotes and [quote for quote in quotes if quote not in texts] == []
