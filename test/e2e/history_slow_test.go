//go:build slow

package e2e

import (
	"os"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestHistoryCountsWhatAFloodMakesItLose(t *testing.T) {
	const queued, more = 10_000, 25
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+withMCP+scraped+open+
		"  policies: [{name: no-gets, effect: deny, conditions: {method: tasks/get}}]\nstorage: {dir: state}\nlogging: {audit: {output: audit.log}}\n")
	damaged := h.WriteFile(t, dir, "state/history.db", letters(5000))
	g := h.ServeIn(t, dir, nil, "--port", "0")
	for range queued + more {
		g.Get(echo+"v1/tasks/t1").Want(t, 403)
	}
	allowed := g.Post(echo, h.Send("hi")).Want(t, 200)
	g.AwaitMetric(more, dropped, `output="history"`)

	h.Must(t, os.Remove(damaged))
	g.Await("(history_recovered)")
	askGateway(t, g, "decisions", "--outcome", "allowed").Want(t, 0, requestID(t, allowed), "could not be stored: 25")
	h.Contains(t, g.Management().Get("/history", h.Bearer(mcpToken)).Body, "could not be stored: 25")
}
