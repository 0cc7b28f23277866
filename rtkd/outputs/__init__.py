"""Solutions as MQTT, NMEA, MAVLink and files. Private."""
