# Every port is published on loopback only. Before you open the broker's, give it passwords in mosquitto.conf.
x-lasting: &lasting
  restart: unless-stopped
  init: true
  logging: { driver: local }

services:
  twin:
    <<: *lasting
    build: { context: .., dockerfile: deploy/Dockerfile }
    environment:
      TWIN_TOKEN: ${TWIN_TOKEN:?choose a token}
      TWIN_INFLUX_PASSWORD: ${INFLUX_PASSWORD:?choose a password}
      TWIN_INFLUX_TOKEN: ${TWIN_INFLUX_TOKEN:-}
      TWIN_MQTT_PASSWORD: ${TWIN_MQTT_PASSWORD:-}
      TWIN_SQL_PASSWORD: ${TWIN_SQL_PASSWORD:-}
      TWIN_OPCUA_PASSWORD: ${TWIN_OPCUA_PASSWORD:-}
      TWIN_WEATHER_KEY: ${TWIN_WEATHER_KEY:-}
      TWIN_MAIL_PASSWORD: ${TWIN_MAIL_PASSWORD:-}
    # Certificates, model files and the lab's folder go beside plant.toml.
    volumes: ["./:/etc/twin:ro", "twin:/var/lib/twin"]
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 60s
  mosquitto:
    <<: *lasting
    image: eclipse-mosquitto:2.0.20
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro", "mosquitto:/mosquitto/data"]
    ports: ["127.0.0.1:1883:1883"]
  influxdb:
    <<: *lasting
    image: influxdb:1.8.10
    environment:
      INFLUXDB_DB: plant
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_ADMIN_USER: twin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_PASSWORD}
    volumes: ["influxdb:/var/lib/influxdb"]
    ports: ["127.0.0.1:8086:8086"]
  grafana:
    <<: *lasting
    image: grafana/grafana:11.4.0
    environment:
      INFLUX_PASSWORD: ${INFLUX_PASSWORD}
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password}
    volumes: ["./grafana:/etc/grafana/provisioning:ro", "grafana:/var/lib/grafana"]
    ports: ["127.0.0.1:3000:3000"]

volumes: { twin: {}, mosquitto: {}, influxdb: {}, grafana: {} }
