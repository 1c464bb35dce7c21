"""What a node tells besides its alerts: vitals, the samples around an alert, and Home Assistant's sensors."""
