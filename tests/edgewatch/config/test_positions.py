import contextlib
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgewatch.agent.errors import InputError
from edgewatch.config.binding import Location
from edgewatch.config.positions import read_positions
from edgewatch.config.rules import bind_rule

BOTH = {"7": (1.5, 2), "08": (-3, 4.25)}


def rule(folder, positions):
    return bind_rule({"type": "scan", "positions": positions}, Location("c.toml", folder))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "7 1.5 2\n08 -3 4.25",
        "moteid x_location y_location\n7   1.5  2\n\n08 -3 4.25\n",
        "# name x y\n7\t1.5\t2\n# moved\n08\t-3\t4.25\n",
        'name,x,y\r\n"7", 1.5, 2\r\n08,-3,4.25\r\n9,,\r\n,,\r\n',
        "Floor 2;;\nMote;X (m);Y (m)\n7;1,5;2\n08;-3;4,25\n",
        "room,latitude,longitude,node\nhall,2,1.5,7\nlab,4.25,-3,08\n",
        ",mote 1st floor,x,y\n,7,1.5,2\n,08,-3,4.25\n",
        "name,x,y\n7,1.5,2\n08,-3,4.25\nTotal,-1.5,6.25\n",
        "Gerät,Ost,Nord\n7,1.5,2\n08,-3,4.25\n",
    ],
)
def test_a_file_is_read_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    assert rule(tmp_path, "p.csv").settings.positions == BOTH


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "holds no positions"),
        ("name,x,y\n", "holds no positions"),
        ("7 1.5 2x\n8 1 2\n", "line 1: .* is not a name, x and y"),
        ("7 1 2\n8 1\n", "line 2: .* is not a name, x and y"),
        ("7 1 2\n8\n", "line 2: .* is not a name, x and y"),
        ("7 1 2\n8 1 inf\n", "line 2: .* is not a name, x and y"),
        ("7,1,5,2,5\n", "line 1: has more than 3 cells"),
        ("7 1 2\n7 1 3\n", 'line 2: "7" already has another position'),
        ("Küche 1 2\n", "line 1: .* Save the file as UTF-8"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, problem):
    (tmp_path / "p.txt").write_bytes(text.encode("cp1252"))
    with pytest.raises(InputError, match=f"p.txt: {problem}"):
        rule(tmp_path, "p.txt")


@given(text=st.text('xy17.,; \t\n"#-', max_size=40))
def test_any_text_is_finite_positions_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(text)
    with contextlib.suppress(InputError):
        assert np.isfinite(list(read_positions(path).values())).all()


def test_a_table_gives_positions(tmp_path):
    assert rule(tmp_path, {"7": [1.5, 2], "08": [-3, 4.25]}).settings.positions == BOTH


@pytest.mark.parametrize("point", [1, [1], [1, 2, 3], ["1", 2], [True, 2], [np.nan, 2], {"b": [1, 2]}])
def test_a_position_must_be_two_numbers(tmp_path, point):
    with pytest.raises(InputError, match='"positions": "a" must be two numbers'):
        rule(tmp_path, {"a": point})


def test_a_move_changes_the_identity_and_a_new_layout_of_the_file_does_not(tmp_path):
    identities = []
    for text in "7 1 2\n8 3 4", "name,x,y\n8,3,4\n7,1,2", "7 1 2\n8 3 5":
        (tmp_path / "p.txt").write_text(text)
        identities.append(rule(tmp_path, "p.txt").identity)
    assert identities[0] == identities[1] != identities[2]


def replay(folder, prefix):
    values = np.random.default_rng(0).normal(20, 0.1, (200, 16))
    values[160:, :4] += 0.3
    lines = (f"{30 * row + k},{k},{value}" for (row, k), value in np.ndenumerate(values))
    (folder / "r.csv").write_text("\n".join(["time,mote,warmth", *lines]))
    (folder / "p.txt").write_text("".join(f"{prefix}{k} {k // 4} {k % 4}\n" for k in range(16)))
    (folder / "c.toml").write_text('[[detector]]\ntype = "scan"\nseries = "*.warmth"\npositions = "p.txt"')
    command = "-m", "edgewatch", "replay", folder / "r.csv", "-c", folder / "c.toml", "--json"
    return subprocess.run(
        [sys.executable, *command, "--id-column", "mote"], capture_output=True, text=True, check=True
    )


def test_replay_reports_a_patch_once(tmp_path):
    [alert] = map(json.loads, replay(tmp_path, "").stdout.splitlines())
    assert alert["feature"] == "cluster"
    assert {alert["series"], *alert["related"]} == {f"{k}.warmth" for k in range(4)}


def test_replay_says_so_when_no_member_has_a_position(tmp_path):
    assert "too few members with a position" in replay(tmp_path, "mote-").stderr
