"""This package names and cleans values, in one way for files, serial lines, stdin and MQTT.

Text is split into `Fields`, which are cells by name. Some fields say who sent the record, and each of the
rest may hold a number. Nothing here does I/O, and all of it takes time in proportion to its input.

| Module | Job |
|---|---|
| `json_text`, `labelled`, `influx` | split a line into cells |
| `keys` | tell ids and clocks from measurements, by their names |
| `numbers` | read a cell as a number, a state such as `on`, or a missing sample |
| `units` | read `1.21 kW`, and bring it to another prefix |
| `interleaving` | tell from a live series' first samples that it holds several sensors |
| `names` | make the names of series |
"""
