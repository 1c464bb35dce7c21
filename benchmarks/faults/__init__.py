"""The fault run harms a real deployment while alerts flow, and judges what its receivers get."""
