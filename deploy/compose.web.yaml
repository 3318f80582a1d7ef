# Adds the respondents' page to compose.yaml, behind a proxy. See docs/deployment.md.
services:
  gateway:
    environment:
      TGLM_WEB_LISTEN: 0.0.0.0:7943
      TGLM_WEB_ADDRESS: ${TGLM_WEB_ADDRESS:?set it in .env, such as https://study.example.org}
      TGLM_WEB_PROXIES: 172.30.79.2
    networks: [web]

  proxy:
    image: caddy:2
    read_only: true
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/config]
    environment:
      TGLM_WEB_ADDRESS: ${TGLM_WEB_ADDRESS}
    volumes: ["./Caddyfile:/etc/caddy/Caddyfile:ro", "certificates:/data"]
    # It shares only `web` with the gateway, so it cannot reach the store or Ray's head.
    networks:
      web: {ipv4_address: 172.30.79.2}
      public: {}
    # IPv4 alone: Docker passes IPv6 callers to such a network under one address of its own.
    ports: ["0.0.0.0:80:80", "0.0.0.0:443:443"]
    restart: unless-stopped

networks:
  web:
    internal: true
    ipam:
      config: [{subnet: 172.30.79.0/28, ip_range: 172.30.79.8/29}]
  public: {}

volumes:
  certificates: {}
