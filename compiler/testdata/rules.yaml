# Every kind of condition. rules.rego beside this file is what it compiles to.
- name: business-hours
  priority: 30
  effect: deny
  conditions:
    time: {outside: "09:00-17:30", days: [mon, fri], timezone: America/New_York}
- name: admins
  priority: 10
  effect: allow
  conditions:
    user: [root, Admin@example.com]
    source_ip: {cidr: [10.0.0.0/8, 192.168.0.0/16]}
- name: billing-is-for-finance
  priority: 20
  effect: deny
  conditions:
    agent: [billing, payroll]
    team_not: finance
    user_not: auditor
- name: old-clients
  priority: 20
  effect: deny
  conditions:
    header: {User-Agent: ["OldClient/1.?*", "*-beta"]}
    source_ip: {not_cidr: 128.0.0.0/2}
- name: staff-with-mfa
  priority: 40
  effect: allow
  conditions:
    team: staff
    claim: {auth.mfa: true}
    method: [message/send, message/stream]
- name: "untagged \"calls\"\t"
  priority: 50
  effect: deny
  conditions:
    header_missing: [X-Team-ID]
- name: everything-else
  priority: 60
  effect: allow
