package pipeline

import (
	"errors"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/push"
	"github.com/sentinel/sentinel/server/refusal"
	h "github.com/sentinel/sentinel/test/harness"
)

const webhook = "https://hooks.example.com/in"

// eachWayOut has the agent show alice's task t1, whose metadata has a relay URL of hers, in each kind of output.
// Heard is what alice got, or "" for a notification.
func (r *rig) eachWayOut(reason refusal.Reason, check func(hook *push.Hook, heard string)) {
	t := r.t
	hook, err := r.Relay.Open(t.Context(), "echo", "", "", push.Webhook{URL: webhook, Owner: []byte("alice")}, false)
	h.Must(t, err)
	shown := task("t1", `,"metadata":{"url":"http://gateway.invalid`+hook.Path()+`"}`)

	r.answers(result(shown))
	check(hook, r.call("alice", h.Send("hello")).want(t, reason).heard())
	r.streams(false, result(shown))
	check(hook, r.call("alice", h.RPC("message/stream", h.Message("hello"))).want(t, reason).heard())
	r.answers(result(`{"tasks":[` + shown + `]}`))
	list := r.call("alice", h.RPC("ListTasks", "{}"))
	list.Call.Request.Header.Set(a2a.VersionHeader, "1.0")
	check(hook, list.want(t, reason).heard())
	h.Equal(t, "the notification is queued", r.begin().Notify(hook, "application/json", []byte(shown)) == nil, reason == "")
}

func TestAllThatAnAgentSaysPassesOneListOfFilters(t *testing.T) {
	r := newRig(t, "")
	var kinds []kind
	r.filters = append(r.filters, filter{^kind(0), func(_ *Exchange, out *output) error {
		kinds = append(kinds, out.kind)
		h.Contains(t, string(out.body), webhook)
		return nil
	}})
	r.eachWayOut("", func(hook *push.Hook, heard string) {
		h.Contains(t, heard, webhook)
		h.Lacks(t, heard, hook.Path())
	})
	h.Equal(t, "kinds", kinds, []kind{anAnswer, anEvent, aTaskList, aNotification})
}

func TestAFiltersErrorWithholdsTheOutput(t *testing.T) {
	r := newRig(t, "")
	r.filters = append(r.filters, filter{^kind(0), func(*Exchange, *output) error { return errors.New("withheld") }})
	r.eachWayOut(refusal.UpstreamError, func(_ *push.Hook, heard string) { h.Equal(t, "heard", heard, "") })
}

func TestATaskIsItsCallersBeforeTheCallerHearsOfIt(t *testing.T) {
	r := newRig(t, "")
	r.streams(false, result(task("t1", "")))
	stream := r.call("alice", h.RPC("message/stream", h.Message("hello")))
	stream.onEvent = func() {
		r.answers(result(task("t1", "")))
		for user, allowed := range map[string]bool{"alice": true, "bob": false} {
			get := r.call(user, h.RPC("tasks/get", `{"id":"t1"}`))
			get.Run(t.Context(), get.Call)
			h.Equal(t, user+" reads the task", get.outcomes[0].Err == nil, allowed)
		}
	}
	h.Equal(t, "events", len(stream.want(t, "").events), 1)
}
