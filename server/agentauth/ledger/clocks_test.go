package ledger

import (
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/config"
)

func TestTheThreeClocks(t *testing.T) {
	l := New(nil, &config.AgentAuth{SessionTTL: time.Hour, MaxLifetime: 24 * time.Hour, AbsoluteLifetime: 100 * time.Hour}, nil)
	now := time.Now()
	ago := func(hours float64) time.Time { return now.Add(-time.Duration(hours * float64(time.Hour))) }
	for name, c := range map[string]struct {
		agent Agent
		want  string
	}{
		"in use":                {Agent{Status: Active, Created: ago(99), Activated: ago(23), Used: ago(0.9)}, ""},
		"just reactivated":      {Agent{Status: Active, Created: ago(99), Activated: ago(0.9), Used: ago(50)}, ""},
		"idle":                  {Agent{Status: Active, Created: ago(2), Activated: ago(2), Used: ago(1)}, "agent_expired"},
		"active for too long":   {Agent{Status: Active, Created: ago(24), Activated: ago(24), Used: now}, "agent_expired"},
		"too old":               {Agent{Status: Active, Created: ago(100), Activated: now, Used: now}, "absolute_lifetime_exceeded"},
		"too old to reactivate": {Agent{Status: Expired, Created: ago(100)}, "absolute_lifetime_exceeded"},
		"rejected long ago":     {Agent{Status: Rejected, Created: ago(100)}, "agent_rejected"},
	} {
		l.age(&c.agent, now)
		got := ""
		if refused, ok := c.agent.Usable().(*Error); ok { //nolint:errorlint // it is not wrapped
			got = refused.Code
		}
		if got != c.want {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}

func TestACodeThatRunsOutGrantsNothing(t *testing.T) {
	l, now := New(nil, &config.Default().AgentAuth, nil), time.Now()
	for status, want := range map[Status]Status{Pending: Pending, Active: Denied} {
		agent := &Agent{Status: status, Activated: now, Grants: []Grant{{Status: Pending}}, Request: &Request{Expires: now}}
		if !l.age(agent, now) || agent.Request != nil || agent.Status != status || agent.Grants[0].Status != want {
			t.Errorf("a %s agent became %+v", status, agent)
		}
	}
}
