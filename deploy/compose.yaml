# LINE names the folder with line.toml. Everything shares the host's network, as GigE cameras need,
# and listens on loopback only.
x-line: &line
  build: { context: .., dockerfile: deploy/Dockerfile }
  network_mode: host
  restart: unless-stopped
  stop_grace_period: 30s
  volumes:
    - ${LINE:?set LINE to the folder with line.toml}:/line
    - kernels:/home/sorter/.cache

services:
  sorter:
    <<: *line
    command: [run, line.toml]
    ulimits: { nice: 30 }  # allows the camera's process a niceness of -10
  actuator:
    <<: *line
    command: [actuator, line.toml]
    ulimits: { rtprio: 10 }
  prometheus:
    image: prom/prometheus:v2.53.0
    network_mode: host
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus
  grafana:
    image: grafana/grafana:11.1.0
    network_mode: host
    restart: unless-stopped
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/sorter.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/sorter.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/sorter.json:ro

volumes:
  kernels:
  metrics:
