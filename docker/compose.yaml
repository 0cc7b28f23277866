# Edit rtkd.toml, then: NTRIP_PASSWORD=... docker compose up --build -d
services:
  rtkd:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: rtkd
    restart: unless-stopped
    environment:
      NTRIP_PASSWORD: ${NTRIP_PASSWORD:-}
    volumes:
      - ./rtkd.toml:/etc/rtkd/rtkd.toml:ro
      - state:/var/lib/rtkd
      # Unlike `devices:`, this lets a receiver be absent at start and be plugged in again.
      - /dev:/host/dev:ro
    device_cgroup_rules:
      - c 4:* rw    # ttyS
      - c 166:* rw  # ttyACM
      - c 188:* rw  # ttyUSB
      - c 204:* rw  # ttyAMA
    group_add:
      - "${SERIAL_GID:-20}"  # the host's group of the serial ports
    ports:
      - 127.0.0.1:8080:8080
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    ports:
      - 127.0.0.1:1883:1883

volumes:
  state:
