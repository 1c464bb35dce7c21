"""Exports in the layouts of the tools that people have, read with no options."""

import json

import pytest

from edgewatch.agent.errors import InputError

T = 1741910400  # 2025-03-14 00:00 UTC
ISO = "2025-03-14T00:00:00Z", "2025-03-14T00:01:00Z", "2025-03-14T00:02:00Z"


def minutes(*values):
    return [(T + 60 * index, value) for index, value in enumerate(values) if value is not None]


TEMP_AND_HUM = {"temp": minutes(12.5, 13), "hum": minutes(60, 61)}
ROOMS = {"cellar.temp": minutes(12.5, 13), "living room.temp": minutes(21, 22)}
LOADS = {"load1": minutes(None, 1.8, 1.74), "load5": minutes(None, 1.89, 1.88)}
DOOR = {"sensor.hall": minutes(20.5, None, 21), "binary_sensor.door": minutes(0, 1)}
FLUX = """\
#group,false,false,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,{result},,,,,,,
,result,table,_start,_time,_value,_field,_measurement,room
,,{table},2025-03-13T00:00:00Z,2025-03-14T00:00:00Z,{0},{field},air,{room}
,,{table},2025-03-13T00:00:00Z,2025-03-14T00:01:00Z,{1},{field},air,{room}

"""


def flux(*values, result="_result", table=0, field="temp", room="cellar"):
    return FLUX.format(*values, result=result, table=table, field=field, room=room)


def frame(room, *values):
    fields = [{"name": "Time"}, {"name": "temp", "labels": {"room": room}}]
    return {"schema": {"fields": fields}, "data": {"values": [[1000 * T, 1000 * (T + 60)], values]}}


EXPORTS = {
    "Grafana data frames": (
        json.dumps({"results": {"A": {"frames": [frame("cellar", 12.5, 13), frame("living room", 21, 22)]}}}),
        ROOMS,
    ),
    "tags beside a single field": (
        f'name,tags,time,load\ncpu,"core=a,host=x",{T},1.5\ncpu,"core=b,host=x",{T},2.5\n',
        {"a.load": minutes(1.5), "b.load": minutes(2.5)},
    ),
    "one tag that is a number": (
        f"name,tags,time,load\ncpu,core=0,{T},1.5\ncpu,core=1,{T},2.5\n",
        {"0.load": minutes(1.5), "1.load": minutes(2.5)},
    ),
    "readings in one quoted cell": (
        f'time,data\n{ISO[0]},"temp=12.5,hum=60"\n{ISO[1]},"temp=13,hum=61"\n',
        TEMP_AND_HUM,
    ),
    "long form with headings for people": (
        f"Entity Id,State,Last Changed\nsensor.hall,20.5,{ISO[0]}\n",
        {"sensor.hall": minutes(20.5)},
    ),
    "Home Assistant CSV": (
        f"entity_id,state,last_changed\nweather.home,sunny,{ISO[0]}\nweather.home,unknown,{ISO[1]}\n"
        f"sensor.hall,20.5,{ISO[0]}\nsensor.hall,unavailable,{ISO[1]}\nsensor.hall,21,{ISO[2]}\n"
        f"binary_sensor.door,off,{ISO[0]}\nbinary_sensor.door,on,{ISO[1]}\n",
        DOOR,
    ),
    "Home Assistant CSV that starts with many words": (
        "entity_id,state,last_changed\n" + f"sun.sun,up,{ISO[0]}\n" * 1200 + f"sensor.hall,20.5,{ISO[0]}\n",
        {"sensor.hall": minutes(20.5)},
    ),
    "Home Assistant JSON": (
        json.dumps(
            [
                [
                    {
                        "entity_id": "sensor.hall",
                        "state": "20.5",
                        "attributes": {"max": 9},
                        "last_changed": ISO[0],
                    },
                    {"state": "unknown", "last_changed": ISO[1]},
                    {"state": "21", "last_changed": ISO[2]},
                ],
                [],
                [
                    {
                        "entity_id": "binary_sensor.door",
                        "state": state,
                        "last_changed": time,
                        "last_updated": time,
                    }
                    for state, time in zip(("off", "on"), ISO, strict=False)
                ],
            ]
        ),
        DOOR,
    ),
    "InfluxDB 1 CSV": (
        f'name,tags,time,temp\nair,"host=pi,room=cellar",{T}000000000,12.5\n'
        f'air,"host=pi,room=cellar",{T + 60}000000000,13\n'
        f'name,tags,time,temp\nair,"host=pi,room=living\\ room",{T}000000000,21\n'
        f'air,"host=pi,room=living\\ room",{T + 60}000000000,22\n',
        ROOMS,
    ),
    "InfluxDB 1 columns": (
        "".join(
            f"name: air\ntags: host=pi, room={room}\ntime  temp\n----  ----\n{T} {a}\n{T + 60} {b}\n\n"
            for room, a, b in (("cellar", 12.5, 13), ("living room", 21, 22))
        ),
        ROOMS,
    ),
    "InfluxDB 1 JSON": (
        json.dumps(
            {
                "results": [
                    {
                        "statement_id": 0,
                        "series": [
                            {
                                "name": "air",
                                "tags": {"room": room},
                                "columns": ["time", "temp"],
                                "values": rows,
                            }
                            for room, rows in (
                                ("cellar", [[ISO[0], 12.5], [ISO[1], 13]]),
                                ("living room", [[ISO[0], 21], [ISO[1], 22]]),
                            )
                        ],
                    }
                ]
            },
            indent=2,
        ),
        ROOMS,
    ),
    "line protocol": (
        "# DDL\nCREATE DATABASE d WITH NAME autogen\n# DML\n# CONTEXT-DATABASE:d\n"
        f"air,room=cellar temp=12.5 {T}000000000\nair,room=cellar temp=13 {T + 60}000000000\n"
        f"air,room=living\\ room temp=21i {T}000000000\nair,room=living\\ room temp=22i {T + 60}000000000\n",
        ROOMS,
    ),
    "InfluxDB 2 fields": (flux(12.5, 13) + flux(60, 61, table=1, field="hum"), TEMP_AND_HUM),
    "InfluxDB 2 tags": (flux(12.5, 13) + flux(21, 22, table=1, room="living room"), ROOMS),
    "InfluxDB 2 tags that are numbers": (
        flux(1, 2, room="7") + flux(3, 4, table=1, room="8"),
        {"7.temp": minutes(1, 2), "8.temp": minutes(3, 4)},
    ),
    "InfluxDB 2 results": (
        flux(1, 2, result="min") + flux(3, 4, result="max"),
        {"min.temp": minutes(1, 2), "max.temp": minutes(3, 4)},
    ),
    "InfluxDB 2 pivoted": (
        f",result,table,_time,_measurement,place,temp\n,_result,0,{ISO[0]},air,cellar,12.5\n"
        f",_result,0,{ISO[1]},air,cellar,13\n,_result,1,{ISO[0]},air,living room,21\n"
        f",_result,1,{ISO[1]},air,living room,22\n",
        ROOMS,
    ),
    "Prometheus range": (
        json.dumps(
            {
                "status": "success",
                "data": {
                    "resultType": "matrix",
                    "result": [
                        {
                            "metric": {"__name__": "up", "job": "n", "cpu": cpu},
                            "values": [[T, a], [T + 60, b]],
                        }
                        for cpu, a, b in (("0", "1.5", "NaN"), ("1", "+Inf", "2e+03"))
                    ],
                },
            }
        ),
        {"0.up": minutes(1.5), "1.up": minutes(None, 2000)},
    ),
    "Prometheus instant": (
        json.dumps(
            {"data": {"result": [{"metric": {"__name__": n}, "value": [T, "1"]} for n in ("a", "b")]}}
        ),
        {"a": minutes(1), "b": minutes(1)},
    ),
    "Grafana joined": (
        '\ufeffsep=;\r\n"Time";"Power";"Free"\r\n2025-03-14 00:00:00;1.21 kW;512 MiB\r\n'
        "2025-03-14 00:01:00;905 W;undefined\r\n2025-03-14 00:02:00;;1.5 GiB\r\n",
        {"Power": minutes(1210, 905), "Free": minutes(2**29, None, 1.5 * 2**30)},
    ),
    "Grafana stacked": (
        f'"Time","temp"\n{T}000,12.5\n{T + 60}000,13\n\n"Time","hum"\n{T}000,60\n{T + 60}000,61\n',
        TEMP_AND_HUM,
    ),
    "Grafana series as rows": (
        f"Series;Time;Value\ntemp;{ISO[0]};12.5\ntemp;{ISO[1]};13\nhum;{ISO[0]};60\nhum;{ISO[1]};61\n",
        TEMP_AND_HUM,
    ),
    "Netdata CSV": (
        "time,load1,load5\r\n2025-03-14 00:02:00,1.74,1.88\r\n2025-03-14 00:01:00,1.8,1.89\r\n"
        "2025-03-14 00:00:00,null,null\r\n",
        LOADS,
    ),
    "Netdata JSON": (
        f'{{\n "labels": ["time","load1","load5"],\n "data":\n [\n [ {T + 120},1.74,1.88],\n'
        f" [ {T + 60},1.8,1.89],\n [ {T},null,null]\n]\n}}",
        LOADS,
    ),
    "ThingSpeak CSV": (
        "created_at,entry_id,field1\n2025-03-14 01:00:00 CET,113,12.5\n2025-03-14 01:01:00 CET,114,13\n",
        {"field1": minutes(12.5, 13)},
    ),
    "ThingSpeak JSON": (
        json.dumps(
            {
                "channel": {
                    "id": 9,
                    "name": "Shed",
                    "field1": "Temp",
                    "created_at": ISO[0],
                    "last_entry_id": 2,
                },
                "feeds": [
                    {"created_at": ISO[0], "entry_id": 1, "field1": "12.5\r\n"},
                    {"created_at": ISO[1], "entry_id": 2, "field1": "13"},
                ],
            }
        ),
        {"field1": minutes(12.5, 13)},
    ),
    "sadf": (
        "# hostname;interval;timestamp;CPU;%user\nbox;60;2025-03-14 00:00:00 UTC;-1;13.00\n"
        "box;60;2025-03-14 00:01:00 UTC;-1;35.82\nbox;-1;2025-03-14 00:01:30 UTC;LINUX-RESTART\t(2 CPU)\n"
        "# hostname;interval;timestamp;IFACE;rxkB/s\nbox;60;2025-03-14 00:00:00 UTC;lo;1\n"
        "box;60;2025-03-14 00:00:00 UTC;eth0;2\n"
        "# hostname;interval;timestamp;kbmemfree;%memused\nbox;60;2025-03-14 00:00:00 UTC;1995;1.52\n",
        {
            "%user": minutes(13, 35.82),
            "lo.rxkB/s": minutes(1),
            "eth0.rxkB/s": minutes(2),
            "kbmemfree": minutes(1995),
            "%memused": minutes(1.52),
        },
    ),
    "sar": (
        "Linux 6.1.0 (box) \t03/14/2025 \t_x86_64_\t(2 CPU)\n\n12:00:00 AM     CPU     %user     %idle\n"
        "12:01:00 AM     all     13.00     87.00\n12:02:00 AM     all     35.00     65.00\n"
        "Average:        all     24.00     76.00\n\n12:00:00 AM kbmemfree  %memused\n"
        "12:01:00 AM      1995      1.52\n12:02:00 AM      1982      1.61\nAverage:         1988      1.56\n",
        {
            "%user": minutes(None, 13, 35),
            "%idle": minutes(None, 87, 65),
            "kbmemfree": minutes(None, 1995, 1982),
            "%memused": minutes(None, 1.52, 1.61),
        },
    ),
    "HOBO": (
        '"Plot Title: Pond"\n"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 1)","Stopped (LGR S/N: 1)"\n'
        "1,03/13/25 07:00:00 PM,54.5,\n2,03/13/25 07:01:00 PM,55,\n3,03/13/25 07:02:00 PM,,Logged\n",
        {"Temp, °F (LGR S/N: 1)": minutes(54.5, 55)},
    ),
    "Campbell TOA5": (
        '"TOA5","Mast","CR1000X","1234","CR1000X.Std.01","CPU:a.CR1X","987","Minute"\n'
        '"TIMESTAMP","RECORD","temp","hum"\n"TS","RN","Deg C","%"\n"","","Avg","Smp"\n'
        '"2025-03-14 00:00:00",100,12.5,60\n"2025-03-14 00:01:00",101,13,61\n'
        '"2025-03-14 00:02:00",102,"NAN","NAN"\n',
        TEMP_AND_HUM,
    ),
    "lists of equal length": (
        json.dumps({"latitude": 52.5, "hourly": {"time": ISO[:2], "temp": [12.5, 13], "hum": [60, 61]}}),
        TEMP_AND_HUM,
    ),
    "values keyed by time": (
        json.dumps(
            {"temp": {f"{T}000": 12.5, f"{T + 60}000": 13}, "hum": {f"{T}000": 60, f"{T + 60}000": 61}}
        ),
        TEMP_AND_HUM,
    ),
    "Netdata JSON with points": (
        json.dumps({"result": {"labels": ["time", "a"], "point": {"value": 0}, "data": [[T, [1.5, 0, 0]]]}}),
        {"a": minutes(1.5)},
    ),
    "a list of objects": (
        json.dumps([{"ts": T, "temp": 12.5, "hum": 60}, {"ts": T + 60, "temp": 13, "hum": 61}], indent=1),
        TEMP_AND_HUM,
    ),
    "values before their times": (
        json.dumps([{"target": name, "datapoints": [[1, T], [2, T + 60]]} for name in "ab"]),
        {"a.value": minutes(1, 2), "b.value": minutes(1, 2)},
    ),
}


@pytest.mark.parametrize(("content", "expected"), EXPORTS.values(), ids=EXPORTS)
def test_an_export_gives_its_series_in_time_order(read, content, expected):
    result = read(content)
    assert result.series == expected
    assert result.times == sorted(result.times)


@pytest.mark.parametrize(
    ("export", "units"),
    [
        ("Grafana joined", {"Power": "W", "Free": "B"}),
        ("HOBO", {"Temp, °F (LGR S/N: 1)": "°F"}),
        ("Campbell TOA5", {"temp": "°C", "hum": "%"}),
    ],
)
def test_units_are_found_in_cells_names_and_rows_of_their_own(read, export, units):
    assert read(EXPORTS[export][0]).units == units


def test_a_column_of_units_puts_each_series_on_one_scale(read):
    result = read("time,metric,value,unit\n0,p,900,W\n0,t,20,°C\n1,p,1.2,kW\n1,t,21,°C\n")
    assert result.series == {"p": [(0, 900), (1, 1200)], "t": [(0, 20), (1, 21)]}
    assert result.units == {"p": "W", "t": "°C"}


def test_thousands_keep_their_scale_beside_a_column_of_words(read):
    assert read("time,mode,n\n0,a,950\n1,b,1.2 K\n").rows == [[950], [1200]]


@pytest.mark.parametrize(
    ("words", "step_s", "names"),
    [("hall bed attic", 60, ("hall.t", "bed.t", "attic.t")), ("x y z", 86_400, ("t",)), ("x y", 60, ("t",))],
)
def test_sensors_polled_in_turn_are_split_though_they_read_alike(read, words, step_s, names):
    rows = (f"{T + k * step_s},{word},{20 + k / 100}\n" for k, word in enumerate(words.split() * 10))
    assert read("time,where,t\n" + "".join(rows)).names == names


def test_a_switch_that_reports_on_change_is_not_taken_for_two_series(read):
    states = ["on", "off"] * 10 + ["off", "on"] * 20
    assert "take turns" not in read("time,door\n" + "".join(f"{k},{s}\n" for k, s in enumerate(states))).notes


def test_a_cell_in_a_unit_of_another_kind_is_missing(read):
    result = read("time,p\n0,5 W\n1,6 V\n2,7 W\n")
    assert (result.rows, "1 cell with no number" in result.notes) == ([[5], [None], [7]], True)


def test_names_that_look_like_quantities_or_states_are_a_header(read):
    assert read("5V,12V\n5.1,12.2\n4.9,12.1\n").names == ("5V", "12V")
    assert read("wet,dry\n5.1,12.2\n4.9,12.1\n").names == ("wet", "dry")


def test_series_in_long_form_are_chosen_by_name(read):
    content = EXPORTS["InfluxDB 2 fields"][0]
    assert read(content, columns=("hum",)).names == ("hum",)
    with pytest.raises(InputError, match=r'no series "dew".*"temp", "hum"'):
        read(content, columns=("dew",))


def test_a_column_is_chosen_from_any_table(read):
    assert read(EXPORTS["sadf"][0], columns=("kbmemfree",)).series == {"kbmemfree": minutes(1995)}


SCOPES = {
    "Rigol": "X,CH1,Start,Increment,\nSequence,Volt,-2.0e-03,1.0e-03,\n0,1.0e-01,\n1,2.0e-01,\n2,4.0e-01,\n",
    "Rigol from a later count": "X,CH1,Start,Increment\nSequence,VOLT,-4e-3,1e-3\n2,.1\n3,.2\n4,.4\n",
    "Rigol with no count": "CH1(V),t0 = -0.002s, tInc = 1e-03,\n0.1,,\n0.2,,\n0.4,,\n",
    "Siglent": "Record Length,Analog:3\nSample Rate,1000.0\nSecond,Volt\n-0.002,0.1\n-0.001,0.2\n0,0.4\n",
    "Siglent with a source": "Source,CH1\nSecond,Volt\n-0.002,0.1\n-0.001,0.2\n0,0.4\n",
    "Siglent with no unit": "Model Number,SDS1104X-E\nSource,CH1,CH2\nSecond,Value,Value\n"
    "-0.002,0.1,\n-0.001,0.2,\n0,0.4,\n",
    "Rigol with a time for each channel": "X(CH1),CH1,X(CH2),CH2\nSecond,Volt,Second,Volt\n"
    "-0.002,0.1,-0.002,\n-0.001,0.2,-0.001,\n0,0.4,0,\n",
    "Keysight": "x-axis,1\nsecond,Volt\n-2.000E-03,+100.0E-03\n-1.000E-03,+200.0E-03\n+0.0E+00,+400.0E-03\n",
    "Tektronix": "Model,TBS1052C\nHorizontal Units,S\nSample Interval,0.001\nRecord Length,3\nSource,CH1\n"
    "TIME,CH1\n-0.002,0.1\n-0.001,0.2\n0,0.4\n",
}


@pytest.mark.parametrize("content", SCOPES.values(), ids=SCOPES)
def test_an_oscilloscope_trace_has_its_time_base(read, content):
    assert list(filter(None, read(content).series.values())) == [[(-0.002, 0.1), (-0.001, 0.2), (0, 0.4)]]


@pytest.mark.parametrize(
    "content",
    [
        '{\n "a": 1\n}',
        '{"status":"success","data":{"resultType":"matrix","result":[]}}',
        json.dumps({"points": [[row, 1.5] for row in range(40)]}),
        EXPORTS["Prometheus range"][0][:-20],
        "[" * 5000,
    ],
    ids=len,
)
def test_json_with_no_rows_is_refused(read, content):
    with pytest.raises(InputError, match=r"log.csv: .*(JSON|no field)"):
        read(content)


@pytest.mark.parametrize("wrapping", ["callback({});", "// Saved by hand\n{}", "```json\n{}\n```\n"])
def test_a_document_may_be_wrapped(read, wrapping):
    content, expected = EXPORTS["Prometheus range"]
    assert read(wrapping.format(content)).series == expected


def test_text_in_json_is_no_series(read):
    line = '{"ts":%d,"rgb": "255,128,100", "ip": "192.168.100.200", "sn": "35693", "t": "2.5", "u": nan}\n'
    assert read(line % 1 + line % 2).series == {"t": [(1, 2.5), (2, 2.5)], "u": []}


def test_numbers_with_no_label_are_left_out_of_a_labelled_line(read):
    result = read("Humidity: 44.00%  Temperature: 22.10°C 71.78°F  Heat index: 21.50°C 70.70°F\n")
    assert (result.names, result.rows) == (("Humidity", "Temperature", "Heat index"), [[44, 22.1, 21.5]])
