"""The sources, by the `type` that a config gives them. Only those in use are imported."""

SOURCES = {
    "file": "agent.sources.file:FileSource",
    "host": "agent.sources.host:HostSource",
    "serial": "agent.sources.serial:SerialSource",
}
