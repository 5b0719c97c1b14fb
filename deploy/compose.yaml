# A generated city on Kafka, with monitoring: docker compose -f deploy/compose.yaml up --build
# It is for trying things out. Nothing asks for a password, so every port is published on loopback alone.
name: regulars

x-regulars: &regulars
  image: regulars
  pull_policy: never
  volumes:
    - data:/var/lib/regulars/data
    - state:/var/lib/regulars/state

services:
  kafka:
    # Kafka 4.3 and 4.4 can leave transactions hanging when a lone broker restarts (KAFKA-20734).
    image: apache/kafka:4.2.2
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: /opt/kafka/bin/kafka-cluster.sh cluster-id --bootstrap-server kafka:19092
      interval: 10s
      timeout: 20s
      retries: 12

  city:
    <<: *regulars
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    entrypoint: [sh, -c, "test -e data/queries.jsonl || regulars generate --out data"]

  regulars:
    <<: *regulars
    restart: unless-stopped
    stop_grace_period: 20s
    ports: ["127.0.0.1:8080:8080"]
    environment:
      REGULARS_BROKERS: kafka:19092
      REGULARS_QUERIES: data/queries.jsonl
      REGULARS_MEMBER_EVENTS: "true"
      REGULARS_ALLOW_UNAUTHENTICATED: "true"
      REGULARS_ALLOWED_HOSTS: regulars
    depends_on:
      city: { condition: service_completed_successfully }
      kafka: { condition: service_healthy }
    healthcheck:
      # The image has no curl.
      test:
        - CMD
        - bash
        - -c
        - exec 3<>/dev/tcp/127.0.0.1/8080 && printf 'GET /readyz HTTP/1.0\r\n\r\n' >&3 && grep -q '^HTTP/1.. 200' <&3
      interval: 5s
      start_period: 2m

  feed:
    <<: *regulars
    command: [feed, --brokers, "kafka:19092", --rate, "20", data/checkins.csv]
    depends_on:
      regulars: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/regulars.json
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/regulars.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/regulars.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/regulars.json:ro

volumes:
  data:
  state:
