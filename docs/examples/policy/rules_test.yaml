cases:
  - name: a blocked network is refused, whoever calls
    request: {user: olga, teams: [on-call], agent: support, ip: 203.0.113.9}
    expect: deny
    rule: blocked-networks

  - name: on-call reaches billing at night
    request: {user: olga, teams: [on-call], agent: billing, ip: 10.4.0.7, time: 2026-03-02T02:00:00+01:00}
    expect: allow
    rule: on-call-any-time

  - name: other teams cannot reach billing
    request: {user: erik, teams: [engineering], agent: billing}
    expect: deny
    rule: billing-is-for-finance

  - name: finance works by day
    request: {user: fay, teams: [finance], agent: billing, time: 2026-03-02T17:59:00+01:00}
    expect: allow

  - name: finance cannot stream after hours
    request: {user: fay, teams: [finance], agent: billing, method: message/stream, time: 2026-03-02T18:00:00+01:00}
    expect: deny
    rule: billing-office-hours

  - name: old clients still work, and are noticed
    request:
      user: erik
      agent: support
      headers: {User-Agent: OldClient/1.4}
    expect: allow
    shadow_rule: retire-old-clients

  - name: a confidential project may not be named
    request: {user: erik, agent: support, text: What is the status of Project Heron?}
    expect: deny
    reason: confidential project

  - name: nor may an agent name it to an outsider
    request: {user: erik, agent: support, answer: Project Heron is late.}
    expect: deny
    rule: sentinel.custom

  - name: a big refund waits
    request:
      user: fay
      teams: [finance]
      agent: billing
      params: {message: {messageId: m1, role: user, parts: [{kind: data, data: {amount: 900}}]}}
    expect: approve
    rule: big-refunds

  - name: the vendor sees no card, and tells no customer number
    request: {user: erik, agent: vendor, text: Charge 4111 1111 1111 1111, answer: Charged CUST-20260105}
    expect: allow
    masked_text: Charge [payment_card]
    masked_answer: Charged [customer_number]
