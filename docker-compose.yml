# The simulator, the processor, a logger, the dashboard and a notifier. See docs/deployment.md.
name: bamstream

x-program: &program
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

# Control is a socket file, which only the containers that mount it can reach.
x-control: &control
  BAMSTREAM_CONTROL: ipc:///control/socket

x-probe: &probe
  interval: 30s
  timeout: 10s
  retries: 3
  start_period: 120s

services:
  simulator:
    <<: *program
    command: >-
      bamsim publish --scenario flight --endless --speed ${SPEED:-1}
      --publish tcp://0.0.0.0:5555
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 5555), 5)"]

  processor:
    <<: *program
    command: >-
      bamstream serve --source tcp://simulator:5555 --publish tcp://0.0.0.0:5556
      --data-dir /data --metrics 0.0.0.0:9556 --log-format json
    environment: *control
    volumes: ["data:/data", "control:/control"]
    ports: ["127.0.0.1:5556:5556", "127.0.0.1:9556:9556"]
    healthcheck:
      <<: *probe
      test: [CMD, bamstream, status]

  logger:
    <<: *program
    command: >-
      bamstream log --connect tcp://processor:5556 --from-start --output /data/bam.jsonl
      --log-format json
    volumes: ["log:/data"]
    depends_on: [processor]
    healthcheck:
      <<: *probe
      test: [CMD-SHELL, "find /data/bam.jsonl -size +0 -mmin -5 | grep -q ."]

  dashboard:
    <<: *program
    command: >-
      bamstream dashboard --connect tcp://processor:5556 --host 0.0.0.0 --port 5006
    environment: *control
    volumes: ["control:/control"]
    ports: ["127.0.0.1:5006:5006"]
    depends_on: [processor]
    healthcheck:
      <<: *probe
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5006/health')"]

  notifier:
    <<: *program
    profiles: [notify]
    command: >-
      bamstream notify --connect tcp://processor:5556 --state-dir /data/notify --log-format json
    environment:
      BAMSTREAM_TO: ${NOTIFY_TO:-}
    volumes: ["notify:/data"]

volumes:
  control:
  data:
  log:
  notify:
