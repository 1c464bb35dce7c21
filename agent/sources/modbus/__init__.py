"""Registers of Modbus devices, over RTU or TCP."""

from agent.sources.modbus.source import ModbusSource

__all__ = ["ModbusSource"]
