# Sentinel in production: every call needs a valid JWT, and a role that permits it.
# Replace each example.com, check with `sentinel validate`, and run with `sentinel serve`.
# Any value can read the environment: ${NAME} or ${NAME:-default}. It can read a file too: ${file:PATH}.

# The address at which clients and agents reach the gateway.
external_url: https://gateway.example.com

listen:
  host: 0.0.0.0 # every address
  port: 8080
  global_rate_limit: 20000 # requests a minute, all callers together
  shutdown_delay: 5s # after SIGTERM, fail /readyz and serve on while the load balancer notices
  # Serve https here...
  # tls: { cert_file: cert.pem, key_file: key.pem }
  # ...or name the load balancer that does, so that X-Forwarded-For counts.
  # trusted_proxies: [10.0.0.0/8]

agents:
  - name: my-agent # served at /agents/my-agent/
    url: https://agent.example.com
    translate: true # offer it in A2A 0.3 and 1.0, over JSON-RPC and REST
    # headers: # the gateway's own credential for this agent
    #   Authorization: Bearer ${AGENT_TOKEN}
    # caller_token: { ttl: 10m } # tell it who is calling, in a JWT that the gateway signs

security:
  auth:
    mode: jwt
    schemes:
      - type: bearer
        jwt:
          issuer: https://auth.example.com # exactly the tokens' iss
          audience: sentinel-api
          # Leave jwks_url out to find the keys by OIDC discovery.
          jwks_url: https://auth.example.com/.well-known/jwks.json

  # A valid token alone permits nothing, since an issuer may sign for more callers than you mean.
  # To grant access, put a role in the token's `roles` claim: viewer, developer, admin, or one of your own.
  rbac:
    # roles:
    #   caller: [agents.read, agents.invoke]
    #   autonomous-agent: [agents.read, agents.invoke] # the role of Agent Auth's autonomous agents
    default_permissions: [] # to admit every valid token: [agents.read, agents.invoke]
    scopes: limit # a token's scopes narrow its permissions, and never add one

  rate_limit: # requests a minute
    ip: { per_ip: 200, burst: 50, exempt_verified: true } # so an office behind one address is not one caller
    user: { per_user: 100, burst: 20 }
    per_agent: 500
    reads: { per_user: 600, burst: 60, per_agent: 10000 } # polls and other reads, beside the two above
    max_streams: 200 # open at once, at each agent

  replay:
    nonce_policy: require # 409 for a repeated call
    nonce_source: content # calls that only share an id are not repeats

  push:
    relay: true # the gateway delivers webhooks, and checks the address each time

  streams:
    recheck: true # end an open call that a reload, a logout or a change of role would now deny
    # end_at_expiry: true # and one whose token has expired

  # quotas:
  #   - { name: sales, conditions: { team: [sales] }, limit: 10000, period: month }

  # The matching rule with the lowest priority decides. With no match, default_effect does.
  default_effect: allow
  # policies:
  #   - name: office-network-only
  #     priority: 10
  #     effect: deny
  #     conditions:
  #       source_ip:
  #         not_cidr: [10.0.0.0/8]
  # content_rules:
  #   - name: no-cards-or-keys
  #     find: [payment_card, secret]
  #     action: mask
  #     unreadable_files: allow # let images and PDFs pass

logging:
  audit:
    output: stdout # or a file

# telemetry:
#   otlp:
#     endpoint: https://collector.example.com:4318
#   prometheus:
#     listen: 127.0.0.1:9464
