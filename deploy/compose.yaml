# A simulated link that converges on a Grafana dashboard. Ports are published on loopback only.
name: chaindec

services:
  controller:
    build: ..
    environment:
      CHAINDEC_ALLOW_ANONYMOUS: "1"
      CHAINDEC_ALLOW_HOST: controller
      CHAINDEC_CONFIG: /etc/chaindec/links.toml
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["state:/var/lib/chaindec", "./links.toml:/etc/chaindec/links.toml:ro"]
    restart: unless-stopped

  simulator:
    build:
      context: ..
      args: { EXTRAS: "[sim]" }
    command: chaindec-sim run --url http://controller:8000 --link sim --slots 1000000000 --pace 100
    depends_on:
      controller: { condition: service_healthy }
    healthcheck: { disable: true }
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/chaindec.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped

volumes:
  state:
