# Two servers on one PostgreSQL, which follow one remote. docs/deployment.md has the steps.
name: pinrun

x-server: &server
  build: .
  command: [serve, --repo, "${PINRUN_REPO:?set it to the URL of the repository with your workflows}"]
  # Providers' keys, PINRUN_MODEL and the values of secrets.
  env_file: [{ path: pinrun.env, required: false }]
  environment:
    PINRUN_DATABASE_URL: postgres://pinrun@postgres/pinrun
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    PINRUN_WORKSPACES: /workspaces
  # Docker's defaults keep bubblewrap from making the sandbox.
  security_opt: [seccomp=unconfined, apparmor=unconfined, systempaths=unconfined, no-new-privileges=true]
  cap_drop: [ALL]
  restart: unless-stopped
  # Longer than PINRUN_STOP_GRACE, which is 25s unless pinrun.env sets it.
  stop_grace_period: 35s
  depends_on:
    postgres: { condition: service_healthy }

services:
  server-1:
    <<: *server
    ports: ["127.0.0.1:8001:8000"]
    volumes: ["data-1:/data", "workspaces:/workspaces"]

  server-2:
    <<: *server
    ports: ["127.0.0.1:8002:8000"]
    volumes: ["data-2:/data", "workspaces:/workspaces"]

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: pinrun
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random text}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, pinrun]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  data-1:
  data-2:
  postgres:
  workspaces:
