//go:build replicas

package replicas

import (
	"database/sql"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

// contents reads every row of every table that the PostgreSQL at url has, from the database in storage.
func contents(t *testing.T, url string, storage config.Storage) map[string][]string {
	t.Helper()
	db, err := store.Open(t.Context(), storage)
	h.Must(t, err)
	defer db.Close()
	history, err := store.OpenHistory(t.Context(), storage)
	h.Must(t, err)
	defer history.Close()
	var tables []string
	h.Must(t, servers.Connect(t, url).QueryRow(t.Context(),
		`SELECT array_agg(tablename::text) FROM pg_tables WHERE schemaname = current_schema() AND tablename <> 'goose_db_version'`).Scan(&tables))
	all := map[string][]string{}
	for _, table := range tables {
		from := db
		if strings.HasPrefix(table, "history_") {
			from = history
		}
		h.Must(t, from.Each(t.Context(), func(rows *sql.Rows) error {
			columns, _ := rows.Columns()
			values, into := make([]sql.NullString, len(columns)), make([]any, len(columns))
			for i := range values {
				into[i] = &values[i]
			}
			err := rows.Scan(into...)
			all[table] = append(all[table], fmt.Sprint(values))
			return err
		}, "SELECT * FROM "+table))
		slices.Sort(all[table])
	}
	return all
}

func TestCopyMovesADeploymentToPostgreSQL(t *testing.T) {
	t.Parallel()
	agent, webhook, target := newTaskAgent(t), h.NewWebhook(t), servers.NewSchema(t)
	webhook.Handle(h.Status(503))
	settings := agentBlock(agent) + "external_url: http://localhost\nidentity: {dev: true}" + withMCP +
		noLimits + relayToLoopback + "  egress: {allowed_hosts: [127.0.0.1]}\n"
	old := startTogether(t, 1, settings)[0]
	relay := strings.TrimPrefix(openRelay(t, old, agent, webhook, "t1"), "http://localhost")
	old.Post(relay, `{"waiting":"Zoë"}`).Want(t, 200)
	webhook.AwaitCalls(t, 1)
	callTool(t, old, "register_agent", fmt.Sprintf(`{"name":"ledger","endpoint_url":%q,"visibility":"public"}`, h.NewAgent(t).URL))
	h.Run(t, old.Dir, "identity", "workspace", "add", "--slug", "eng").Want(t, 0)
	h.Run(t, old.Dir, "identity", "member", "add", "--workspace", "eng", "--email", "ann@example.com", "--role", "owner").Want(t, 0)

	copyTo := func(url string) h.Result {
		result := h.Run(t, old.Dir, "storage", "copy", "--to", url)
		h.Lacks(t, result.Stdout+result.Stderr, servers.Password)
		return result
	}
	copyTo(target).Want(t, 1, "stop the gateway")
	old.Stop()
	copyTo("mysql://u:"+servers.Password+"@localhost").Want(t, 2, "postgres://")
	copyTo(target).Want(t, 0, "1 task_owners", "1 push_outbox", "1 registered_agents", "1 members", "Set storage.url")
	copyTo(target).Want(t, 1, "nothing was copied", "already holds data")
	h.Equal(t, "the rows", contents(t, target, config.Storage{URL: config.Secret(target)}),
		contents(t, target, config.Storage{Dir: filepath.Join(old.Dir, ".sentinel")}))

	webhook.Handle(h.Status(200))
	tried := len(webhook.Calls())
	agent.SetCard(strings.Replace(h.DefaultCard, "1.0.0", "2.0.0", 1))
	for _, g := range startTogether(t, 2, settings+h.StorageBlock(target, "")) {
		askReplica(t, g, "decisions", "--task", "t1").Want(t, 0, "message/send")
		wantOwner(t, g, "t1", "alice")
		h.Equal(t, "the pinned card", g.Get(echo+cardPath).Text("version"), "1.0.0")
		g.Post("/agents/ledger/", h.Send("hi"), h.Bearer("alice")).Want(t, 200)
	}
	h.Equal(t, "the notification", webhook.AwaitCalls(t, tried+1)[tried].Body, `{"waiting":"Zoë"}`)
}

func TestCopyNeedsADatabase(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", noLimits)
	h.Run(t, dir, "storage", "copy", "--to", servers.NewSchema(t)).Want(t, 1, "there is no database to copy")
}
