# The tests have Compose check this file, and start these same parts as plain processes. See docs/operations.md.
# Needs .env with PUBLIC_HOST, DATABASE_PASSWORD and BROKER_PASSWORD, and ./tls with ca.pem, server.pem
# and server.key, the key owned by user 1883 with mode 600.
x-pulsetrain: &pulsetrain
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  depends_on: [postgres]
  volumes: ["./tls:/tls:ro", "data:/data", "shared:/shared"]
  environment:
    PULSETRAIN_DATABASE: postgresql://pulsetrain:${DATABASE_PASSWORD:?}@postgres/pulsetrain
    PULSETRAIN_BROKER: mqtt://pulsetrain:${BROKER_PASSWORD:?}@mosquitto:1883
    PULSETRAIN_NODE_BROKER: mqtts://${PUBLIC_HOST:?}:8883
    PULSETRAIN_PUBLIC_HOST: ${PUBLIC_HOST:?}
    PULSETRAIN_TLS_CERT: /tls/server.pem
    PULSETRAIN_TLS_KEY: /tls/server.key
    PULSETRAIN_TLS_CA: /tls/ca.pem
    PULSETRAIN_METRICS_PORT: 9100
    PULSETRAIN_METRICS_LISTEN: 0.0.0.0

services:
  postgres:
    image: postgres:15.18
    restart: unless-stopped
    environment: { POSTGRES_USER: pulsetrain, POSTGRES_PASSWORD: "${DATABASE_PASSWORD:?}" }
    volumes: ["postgres:/var/lib/postgresql/data"]
  # Keeps Mosquitto's password file in step. Mosquitto joins its process namespace, to be told to reload.
  logins:
    <<: *pulsetrain
    command: [--roles, broker, --mosquitto-passwords, /shared/passwords, --mosquitto-pid-file, /shared/pid]
  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    user: "1883:1883"
    pid: service:logins
    ports: ["8883:8883"]
    # Mosquitto wants an ACL file that is its own and private, which a checkout's is not.
    command:
      - sh
      - -c
      - >-
        install -m 600 /mosquitto/config/mosquitto.acl /shared/acl &&
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.acl:/mosquitto/config/mosquitto.acl:ro
      - ./tls:/tls:ro
      - shared:/shared
  ingest:
    <<: *pulsetrain
    command: [--roles, ingest]
    deploy: { replicas: 2 }
  worker:
    <<: *pulsetrain
    command: [--roles, worker]
    deploy: { replicas: 2 }
  web:
    <<: *pulsetrain
    command: [--roles, web]
    ports: ["8750:8750"]

volumes: { postgres: {}, data: {}, shared: {} }
