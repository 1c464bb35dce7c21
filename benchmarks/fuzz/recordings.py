"""Fuzzes the reader of recordings with Atheris: any file must give sound blocks or an `InputError`, quickly.

    pip install atheris
    python -m benchmarks.fuzz.recordings -max_total_time=180 -timeout=10

A file's first byte chooses the options, and the rest is its content. The options are libFuzzer's.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.fuzz.engine import fuzz
from edgewatch.agent.errors import InputError
from edgewatch.agent.recording import ReadSettings, Recording

OPTIONS = [
    *[{}] * 8,
    {"id_column": "1"},
    {"id_column": "none"},
    {"time_column": "2"},
    {"time_column": "none"},
    {"columns": ("2",)},
    {"decimal": ","},
    {"row_order": "time"},
    {"time_zone": "Europe/Berlin"},
]
SEEDS = [
    "time,a,b\n3,1.5,2 W\n2,on,1.2 kW\n1,,3 W\ntime,b,c\n4,5,6\n",
    "sep=;\nentity_id;state;last_changed\ns.a;1,5;2025-03-14T00:01:00Z\ns.b;off;2025-03-14 00:00 CET\n",
    "#default,min,,,\n,result,table,_time,_value,_field,k\n,,0,1741910400,1,t,x\n,,1,1741910400,2,t,y\n",
    'name,tags,time,t\nair,"a=b,c=d",1741910400000,1\nair,"a=b,c=e",1741910400000,2\n',
    "Linux 03/14/25\n\n12:00:00 AM CPU %a %b\n12:01:00 AM all 1 2\n12:02:00 AM 0 1 2\n12:00:00 AM c/s d\n",
    '"#","Date Time, GMT-05:00","T, °F"\nRN,TS,Deg C\n1,03/04/25 11:00:00 PM,5\n2,03/05/25 12:00:00 AM,6\n',
    "X,CH1,Start,Increment,\nSequence,Volt,-2e-3,1e-3,\n0,1,\n1,2,\n2,4,\n",
    "time,where,t\n" + "".join(f"{row // 2},{'ab'[row % 2]},{row % 2 * 20}.{row}\n" for row in range(12)),
    '{"time":1,"model":"A","id":5,"channel":1,"t":2}\n{"time":2,"model":"A","id":5,"channel":2,"u":[1]}\n',
    '{"result":[{"metric":{"__name__":"a","b":"c"},"values":[[1741910400,"1"],[1741910460,"2"]]}]}',
    '{"labels":["time","a"],\n"data":[[1741910460,1],[1741910400,null]],"h":{"time":["12:00"],"a":[1]}}',
    '[[{"entity_id":"s.a","state":"1","attributes":{},"last_changed":"2025-03-14T00:00:00Z"},{"state":"2"}]]',
    "m,a=b t=1i,u=2 1741910400000\nm,a=c t=3 1741910400000\n",
    "12:00:01 -> Temp: 21.5 °C Hum: 40 %\n12:00:02 -> Temp: nan Hum: 41 %\n",
]


def check(path, data):
    path.write_bytes(data[1:])
    try:
        recording = Recording(path, ReadSettings(**OPTIONS[data[0] % len(OPTIONS) if data else 0]))
        blocks = list(recording.blocks())
    except InputError:
        return
    assert blocks
    assert len(set(recording.names)) == len(recording.names) > 0
    for block in blocks:
        assert block.values.shape == (len(block.times), len(recording.names))
        assert np.isfinite(block.times).all()
        assert not np.isinf(block.values).any()


def main():
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as folder:
        corpus = Path(folder, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(SEEDS):
            (corpus / str(number)).write_bytes(b"\0" + seed.encode())
        fuzz(
            lambda data: check(Path(folder, "file"), data), ("recording", "values"), [*sys.argv, str(corpus)]
        )


if __name__ == "__main__":
    main()
