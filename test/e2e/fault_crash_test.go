package e2e

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func emitTask(id string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		h.Emit(w, "data: "+result(task(id, "of-"+id, "working"))+"\n\n")
	}
}

func TestACrashUnderLoadLosesNoOwner(t *testing.T) {
	t.Parallel()
	const callers, crashes, tasksBetween = 8, 3, 60
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, withJWT(issuer)+"  tasks: {ttl: 1s}\n") // live tasks stay, while sweeps keep running
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		call, id := h.ParseJSON(string(body)), "task-"+rand.Text()
		switch call.Text("method") {
		case "message/stream":
			emitTask(id)(w, r)
			return
		case "tasks/get":
			id = call.Text("params", "id")
		}
		h.Answer(result(task(id, "of-"+id, "working")))(w, r)
	})
	tokens, received := make([]string, callers), make([][]string, callers)
	for i := range tokens {
		tokens[i] = issuer.As(fmt.Sprint("user", i))
	}
	for range crashes {
		var load sync.WaitGroup
		var count atomic.Int32
		for i, token := range tokens {
			load.Go(func() {
				for range 2 * tasksBetween {
					id := receiveTask(t, g, []string{"message/send", "message/stream"}[i%2], token)
					if id == "" {
						return
					}
					received[i] = append(received[i], id)
					if count.Add(1) == tasksBetween {
						g.Kill() // at the very moment at which an id has come
					}
				}
			})
		}
		load.Wait()
		if !g.Exited() {
			t.Fatalf("only %d calls gave a task", count.Load())
		}
		g = h.ServeIn(t, g.Dir, nil, "--port", "0")
	}
	for i, ids := range received {
		for _, id := range ids {
			h.Equal(t, "hidden from another", isNotFound(getTask(g, id, tokens[(i+1)%callers])), true)
			h.Equal(t, "the owner's", getTask(g, id, tokens[i]).Text("result", "id"), id)
		}
	}
}

// receiveTask returns the task id in as much of an answer as arrives, or "".
func receiveTask(t *testing.T, g *h.Gateway, method, authorization string) string {
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, g.URL+echo, strings.NewReader(h.RPC(method, h.Message("hi"))))
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Authorization", strings.TrimPrefix(authorization, "Authorization: "))
	resp, err := g.Client.Do(req)
	if err != nil {
		return ""
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	return regexp.MustCompile(`task-\w{26}`).FindString(string(body))
}
