"""What the commands do with the names and units that files give."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

STDIN = '[[source]]\ntype = "stdin"\nfields = ["p"]\n'
LIMIT = '[[detector]]\ntype = "limit"\nabove = 1000\n'


@pytest.mark.parametrize(
    ("source", "reading"),
    [
        ("", "1210 W"),
        (f'{STDIN}name = "s"\nfield.p.unit = "VA"\n', "1210 VA"),
    ],
)
def test_an_alert_has_the_files_unit_unless_the_config_gives_one(edgewatch, source, reading):
    Path("a.csv").write_text("time,s.p\n0,905 W\n1,1.21 kW\n")
    Path("c.toml").write_text(source + LIMIT)
    assert reading in edgewatch("replay", "a.csv", "-c", "c.toml").out


def test_a_headers_escape_codes_are_spelled_out(edgewatch):
    Path("a.csv").write_text("time,\x1b[2Ja\n0,1\n1,2000\n")
    Path("c.toml").write_text(LIMIT)
    assert edgewatch("read", "a.csv").out.startswith("time,\\x1b[2Ja\n")
    result = edgewatch("replay", "a.csv", "-c", "c.toml", "--scores", "s.csv")
    assert "\\x1b[2Ja" in Path("s.csv").read_text()
    assert "\x1b" not in result.out + result.err + Path("s.csv").read_text()


def test_an_accent_may_follow_its_letter(edgewatch):
    Path("a.csv").write_text("time,Ku\u0308che,b\n0,1,2\n")
    Path("c.toml").write_text(f'{STDIN}name = "Ku\u0308che"\n{LIMIT}name = "cafe\u0301"\n')
    assert edgewatch("check", "-c", "c.toml").code == 0
    assert edgewatch("read", "a.csv", "--columns", "K\u00fcche").out == "time,Ku\u0308che\n0,1\n"


def test_an_accent_is_escaped_where_the_locale_lacks_it(tmp_path):
    (tmp_path / "c.toml").write_text(f'{STDIN}name = "Küche"\n', encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "edgewatch", "check", "-c", tmp_path / "c.toml"]
    assert b"K\\xfcche" in subprocess.check_output(command, env=os.environ | ascii_only)
