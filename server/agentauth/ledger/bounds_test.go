package ledger

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// numbers starts a statement that may select from the table n, whose column i counts to most.
func numbers(most int) string {
	return fmt.Sprintf(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) `, most)
}

func TestTheLastPlaceIsGivenAndNoMore(t *testing.T) {
	const hosts = `INSERT INTO calling_hosts (id, user_id, status, due, document) SELECT 'h' || i, 'ann', '%s', 9000000000000, '{"changed":"2250-01-01T00:00:00Z"}' FROM n`
	introduce := func(tx *Tx, name string) (*Host, error) { return tx.Introduce(name, Key{Thumbprint: name}) }
	ask := func(tx *Tx, agent string, grants int) error {
		host, err := introduce(tx, "host")
		h.Must(t, err)
		a, err := tx.Register(host, agent, Autonomous, Key{X: agent})
		if err != nil {
			return err
		}
		wanted := make([]Grant, grants)
		for i := range wanted {
			wanted[i].Capability = strconv.Itoa(i)
		}
		return tx.Ask(host, a, wanted, nil)
	}
	for cause, c := range map[string]struct {
		fill string
		add  func(tx *Tx, over int) error
	}{
		"10000 hosts are waiting": {numbers(maxPendingHosts-2) + fmt.Sprintf(hosts, Pending), func(tx *Tx, over int) error {
			_, err := introduce(tx, strconv.Itoa(over))
			return err
		}},
		"a person may have 100": {numbers(maxHostsOfUser-1) + fmt.Sprintf(hosts, Active), func(tx *Tx, over int) error {
			host, err := introduce(tx, strconv.Itoa(over))
			h.Must(t, err)
			if err := tx.link(host, "ann", 0); err != nil {
				return err
			}
			host.Status = Active
			return tx.saveHost(host)
		}},
		"a host may have 500": {
			numbers(maxAgentsOfHost-1) + `INSERT INTO calling_agents (id, host_id, key_name, status, used, due, document)
				SELECT 'a' || i, id, 'k' || i, 'active', 0, 0, '{}' FROM n, calling_hosts`,
			func(tx *Tx, over int) error { return ask(tx, strconv.Itoa(over), 1) },
		},
		"an agent may have 100 grants": {"SELECT 1", func(tx *Tx, over int) error { return ask(tx, "agent", MaxGrants+over) }},
	} {
		l := New(storetest.Open(t), &config.Default().AgentAuth, func(Event) {})
		h.Must(t, l.Change(t.Context(), "test", func(tx *Tx) error {
			_, err := introduce(tx, "host")
			h.Must(t, err)
			h.Must(t, tx.exec(c.fill))
			h.Equal(t, "before "+cause, c.add(tx, 0), nil)
			h.Contains(t, fmt.Sprint(c.add(tx, 1)), cause)
			return nil
		}))
	}
}

func TestHostsFromBeforeARevocationOfTokensMakeRoom(t *testing.T) {
	l, ctx := New(storetest.Open(t), &config.Default().AgentAuth, func(Event) {}), t.Context()
	connect := func(name string, generation int64) error {
		return l.Change(ctx, "ann", func(tx *Tx) error {
			host, err := tx.Introduce(name, Key{Thumbprint: name})
			h.Must(t, err)
			agent, err := tx.Register(host, name, Delegated, Key{X: name})
			h.Must(t, err)
			h.Must(t, tx.Ask(host, agent, nil, &Request{}))
			_, err = tx.Resolve(agent.Request.UserCode, Verdict{UserID: "ann", UserGeneration: generation, Approves: func(Grant) bool { return true }})
			return err
		})
	}
	for i := range maxHostsOfUser {
		h.Must(t, connect(strconv.Itoa(i), 0))
	}
	h.Must(t, connect("new", 1))
	hosts, err := l.HostsOf(ctx, "ann")
	h.Must(t, err)
	h.Equal(t, "active hosts", len(hosts), 1)
}

func TestTheOldestJobMakesRoom(t *testing.T) {
	l, ctx := New(storetest.Open(t), &config.Default().AgentAuth, func(Event) {}), t.Context()
	var job Job
	h.Must(t, l.Change(ctx, "test", func(tx *Tx) error {
		host, err := tx.Introduce("host", Key{Thumbprint: "host"})
		h.Must(t, err)
		agent, err := tx.Register(host, "agent", Autonomous, Key{X: "agent"})
		h.Must(t, err)
		h.Must(t, tx.Ask(host, agent, []Grant{{}}, nil))
		job.AgentID = agent.ID
		return tx.exec(numbers(maxJobsOfAgent) + `INSERT INTO capability_jobs SELECT 'j' || i, id, 9000000000000 + i, '{}' FROM n, calling_agents`)
	}))
	h.Must(t, l.StartJob(ctx, &job))
	var jobs, oldest int
	h.Must(t, l.db.QueryRow(ctx, `SELECT COUNT(*), COUNT(CASE id WHEN 'j1' THEN 1 END) FROM capability_jobs`).Scan(&jobs, &oldest))
	h.Equal(t, "jobs, and the oldest among them", []int{jobs, oldest}, []int{maxJobsOfAgent, 0})
}
