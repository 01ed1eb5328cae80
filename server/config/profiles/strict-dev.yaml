# Sentinel for a team's testing: callers must send a credential, but it is not checked.
# Check this file with `sentinel validate`, and run it with `sentinel serve`.

listen:
  host: 127.0.0.1 # this machine only
  port: 8080

agents:
  - name: echo # served at /agents/echo/, and at / while it is the only agent
    url: http://127.0.0.1:9000
    translate: true # offer it in A2A 0.3 and 1.0, over JSON-RPC and REST

security:
  auth:
    # 401 without an Authorization header. Callers are logged as unverified:<subject>.
    mode: passthrough-strict

  rate_limit: # requests a minute
    ip: { per_ip: 200, burst: 50, exempt_verified: true } # once tokens are verified, their callers are not counted by address
    user: { per_user: 100, burst: 20 }
    reads: { per_user: 600, burst: 60, per_agent: 10000 } # polls and other reads, beside per_user

  replay:
    nonce_policy: warn # log a repeated call; `require` refuses it
    nonce_source: content # calls that only share an id are not repeats

  rbac:
    scopes: limit # once tokens are verified, their scopes narrow permissions and never add one

  streams:
    recheck: true # end an open call that a reload, a logout or a change of role would now deny

  # The matching rule with the lowest priority decides. With no match, a call is allowed.
  # policies:
  #   - name: require-team-header
  #     priority: 10
  #     effect: deny
  #     conditions:
  #       header_missing: [X-Team-ID]
