"""The daemon: configuration, supervision, health and the status page. Private."""
