import pytest

from edgewatch.agent.sources.sysfs.readings import read_value

FILES = ("w1_slave", "temperature", "hwmon/hwmon2/temp1_input")


def thermometer(folder, thousandths):
    (folder / "hwmon/hwmon2").mkdir(parents=True)
    (folder / "hwmon/hwmon2/name").write_text("w1_slave_temp\n")
    scratchpad = "ff 07 4b 46 7f ff 0c 10 2f"
    (folder / FILES[0]).write_text(f"{scratchpad} : crc=2f YES\n{scratchpad} t={thousandths}\n")
    for file in FILES[1:]:
        (folder / file).write_text(f"{thousandths}\n")
    return folder


@pytest.mark.parametrize("file", FILES)
@pytest.mark.parametrize("thousandths", [85_000, 127_937, 127_500])
def test_a_failed_conversion_is_no_reading_in_any_of_the_drivers_files(tmp_path, file, thousandths):
    with pytest.raises(ValueError, match="supply"):
        read_value(thermometer(tmp_path / "28-0316a2794aff", thousandths) / file)


@pytest.mark.parametrize("file", FILES)
def test_a_thermocouple_may_be_that_hot(tmp_path, file):
    assert read_value(thermometer(tmp_path / "3b-0316a2794aff", 127_750) / file) == 127.75
