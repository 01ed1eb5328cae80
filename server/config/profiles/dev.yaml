# Sentinel on your own machine: callers need no credential.
# Check this file with `sentinel validate`, and run it with `sentinel serve`.

listen:
  host: 127.0.0.1 # this machine only
  port: 8080

agents:
  - name: echo # served at /agents/echo/, and at / while it is the only agent
    url: http://127.0.0.1:9000
    translate: true # offer it in A2A 0.3 and 1.0, over JSON-RPC and REST
    card_change_policy: auto # follow the agent's card as you edit it

# The management listener: the console in a browser, MCP clients, `sentinel status` and `sentinel agents`.
mcp:
  enabled: true
  port: 0 # a free one, which is logged; with a fixed one the commands need no --url
  auth:
    token: ${SENTINEL_MCP_TOKEN:-} # while it is empty, nothing can be changed there

security:
  auth:
    mode: passthrough # an Authorization header goes on to the agent, unchecked

  # Rate limits and replay warnings are on by default.
  rate_limit: # requests a minute
    ip: { exempt_verified: true } # once tokens are verified, their callers are not counted by address
    reads: { per_user: 600, per_agent: 10000 } # polls and other reads have an allowance of their own
  replay:
    nonce_source: content # calls that only share an id are not repeats

  rbac:
    scopes: limit # once tokens are verified, their scopes narrow permissions and never add one

  streams:
    recheck: true # end an open call that a reload, a logout or a change of role would now deny

  # The matching rule with the lowest priority decides. With no match, a call is allowed.
  # policies:
  #   - name: no-cancelling
  #     priority: 10
  #     effect: deny
  #     conditions:
  #       method: [tasks/cancel]
