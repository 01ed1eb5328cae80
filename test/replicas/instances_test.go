//go:build replicas

package replicas

import (
	"fmt"
	"slices"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestReplicasAgreeOnTheInstanceOfATaskAndAContext(t *testing.T) {
	t.Parallel()
	a, b := newTaskAgent(t), newTaskAgent(t)
	c := newCluster(t, fmt.Sprintf("agents: [{name: echo, urls: ['%s', '%s']}]\ntelemetry: {prometheus: {listen: '127.0.0.1:0'}}", a.URL, b.URL)+noLimits)
	for _, g := range c {
		g.AwaitMetric(2, "sentinel_instance_healthy")
	}
	for _, task := range []string{"at-a", "at-b"} {
		c[0].Post(echo, h.Send(task), h.Bearer("alice")).Want(t, 200)
	}
	for _, g := range c {
		wantOwner(t, g, "at-b", "alice")
	}
	a.WantCalls(t, 1)
	b.WantCalls(t, 4)

	c[1].Post(echo, h.Send("so that the replicas' turns differ"), h.Bearer("alice")).Want(t, 200)
	statuses := c.race(12, func(g *h.Gateway, _ int) *h.Response { return g.Post(echo, sendInContext("new"), h.Bearer("alice")) })
	h.Equal(t, "statuses", statuses, map[int]int{200: 12})
	counts := []int{len(a.Calls()) - 2, len(b.Calls()) - 4}
	slices.Sort(counts)
	h.Equal(t, "first sends at each instance", counts, []int{0, 12})
}
