# Tried from the lowest priority up. The first that matches decides.
policies:
  - name: blocked-networks
    priority: 10
    effect: deny
    conditions:
      source_ip:
        cidr: [203.0.113.0/24]

  - name: on-call-any-time
    priority: 20
    effect: allow
    conditions:
      team: [on-call]
      source_ip:
        cidr: [10.0.0.0/8]

  - name: billing-is-for-finance
    priority: 30
    effect: deny
    conditions:
      agent: [billing]
      team_not: [finance]

  - name: billing-office-hours
    priority: 40
    effect: deny
    conditions:
      agent: [billing]
      method: [message/send, message/stream]
      time:
        outside: "08:00-18:00"
        timezone: Europe/Berlin

  # Denies nothing yet. Records name it on each call that it would have denied.
  - name: retire-old-clients
    priority: 50
    effect: deny
    mode: shadow
    conditions:
      header:
        User-Agent: ["OldClient/1.*"]

  # Decides nothing. A call that the rules above allow waits until a finance lead approves it.
  - name: big-refunds
    effect: approve
    approvers: {team: [finance-leads]}
    conditions:
      agent: [billing]
      data: {amount: {above: 500}}

# Every one whose conditions hold applies.
content_rules:
  - name: no-secrets-with-vendor
    find: [payment_card, secret, customer_number]
    action: mask
    conditions:
      agent: [vendor]

detectors:
  - name: customer_number
    pattern: 'CUST-[0-9]{8}'
