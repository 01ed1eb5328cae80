# The demo's configuration. Its keys are no secret, and it listens on loopback only.
agents:
  - name: echo
    url: ${AGENT_URL}

security:
  auth:
    mode: api-key
    schemes:
      - { type: bearer, api_key: { secret: demo-alice, subject: alice, teams: [support] } }
      - { type: bearer, api_key: { secret: demo-bob, subject: bob } }
      - { type: bearer, api_key: { secret: demo-fiona, subject: fiona, teams: [finance-leads] } }
      - { type: bearer, api_key: { secret: demo-mallory, subject: mallory } }
      - { type: bearer, api_key: { secret: demo-crawler, subject: crawler } }
  rate_limit:
    user: { per_user: 10, burst: 5 }
  policies:
    - name: block-suspended-user
      priority: 10
      effect: deny
      conditions:
        user: [mallory]
    - name: only-support-streams
      priority: 20
      effect: deny
      conditions:
        method: [message/stream]
        team_not: [support]
    - name: big-refunds
      effect: approve
      approvers: { team: [finance-leads] }
      conditions:
        data: { amount: { above: 500 } }
  content_rules:
    - name: no-cards-or-keys
      find: [payment_card, secret]
      action: mask

mcp: { enabled: true, port: 0 }

logging:
  level: warn
