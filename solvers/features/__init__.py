"""From raw sensor data to geometric features."""
