"""The sources, by the `type` that a config gives them. Only those in use are imported."""

SOURCES = {
    "file": "agent.sources.file:FileSource",
    "host": "agent.sources.host:HostSource",
    "modbus": "agent.sources.modbus:ModbusSource",
    "mqtt": "agent.sources.mqtt:MqttSource",
    "serial": "agent.sources.serial:SerialSource",
    "stdin": "agent.sources.stdin:StdinSource",
    "sysfs": "agent.sources.sysfs:SysfsSource",
}
