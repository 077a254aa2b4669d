# Adds the web port, which needs TLS: put server.pem and server.key in deploy/tls. See docs/deployment.md.
services:
  server:
    environment:
      FITD_WEB_PORT: "8080"
      FITD_WEB_NAME: ${WEB_NAME:?set it in deploy/.env}
      FITD_TLS_CERT: /etc/fitd/tls/server.pem
      FITD_TLS_KEY: /etc/fitd/tls/server.key
    volumes: [./tls:/etc/fitd/tls:ro]
    ports: ["8080:8080"]
