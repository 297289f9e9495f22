# See docs/operations.md. Only the broker's own port, which needs a key, is open beyond this machine.
# --insecure opens the HTTP ports to the network that these containers share.
name: ossmf

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-ossmf: &ossmf
  <<: *service
  image: ossmf:local
  pull_policy: never
  init: true
  stop_grace_period: 30s

x-health: &health
  interval: 10s
  timeout: 5s
  start_period: 2m

services:
  # Each key has a volume of its own, so that a service can read no other's.
  keys:
    <<: *ossmf
    restart: "no"
    network_mode: none
    entrypoint: [sh, -ec]
    command:
      - |
        test -e /keys/worker/worker.key || ossmf keygen worker --role work --out /keys/worker/worker.key
        test -e /keys/page/page.key || ossmf keygen page --role subscribe --out /keys/page/page.key
    environment:
      OSSMF_KEYS: /keys/broker
    volumes: ["broker-keys:/keys/broker", "worker-key:/keys/worker", "page-key:/keys/page"]

  broker:
    <<: *ossmf
    command: [broker, --data-dir=/data, --host=0.0.0.0, --keys=/keys/broker, --http-host=0.0.0.0, --insecure]
    ports: ["5570:5570"]
    ulimits: {nofile: 65536}  # each client takes one open file
    volumes: ["log:/data", "broker-keys:/keys/broker:ro"]
    depends_on:
      keys: {condition: service_completed_successfully}
    healthcheck:
      <<: *health
      # Not /readyz: a full broker is unready, and needs its workers to recover.
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5571/healthz')"]

  worker:
    <<: *ossmf
    command: [worker, --pool-size=1, --metrics-port=5572, --http-host=0.0.0.0, --insecure]
    environment:
      OSSMF_BROKER: tcp://broker:5570
      OSSMF_KEY: /keys/worker/worker.key
    volumes: ["worker-key:/keys/worker:ro"]
    deploy: {replicas: 2}
    depends_on:
      broker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5572/readyz')"]

  page:
    <<: *ossmf
    command: [dashboard, --port=5579, --http-host=0.0.0.0, --insecure]
    environment:
      OSSMF_BROKER: tcp://broker:5570
      OSSMF_KEY: /keys/page/page.key
    ports: ["127.0.0.1:5579:5579"]
    volumes: ["page-key:/keys/page:ro"]
    depends_on:
      broker: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5579/readyz')"]

  prometheus:
    <<: *service
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9091:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../../monitoring/prometheus:/etc/prometheus/rules:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.0.2
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put GRAFANA_PASSWORD in deploy/compose/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ossmf.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      PROMETHEUS_URL: http://prometheus:9090
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../../monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - ../../monitoring/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  log:
  broker-keys:
  worker-key:
  page-key:
  prometheus:
  grafana:
