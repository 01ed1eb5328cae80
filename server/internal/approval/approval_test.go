package approval

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/store/storetest"
	"github.com/sentinel/sentinel/telemetry"
	h "github.com/sentinel/sentinel/test/harness"
)

// rig is a service with a clock of its own.
type rig struct {
	*Service
	t     *testing.T
	ahead atomic.Int64
	steps sync.Map // "id step"
}

func newRig(t *testing.T, settings string) *rig {
	t.Parallel()
	r := &rig{t: t}
	recorder, err := telemetry.NewRecorder(t.Context(), telemetry.Options{Stdout: io.Discard, Observe: func(record *telemetry.Record) {
		if _, again := r.steps.LoadOrStore(record.ApprovalID+" "+record.Operation, true); again && strings.HasSuffix(record.Operation, "expired") {
			t.Errorf("%s was recorded twice", record.Operation)
		}
	}})
	h.Must(t, err)
	t.Cleanup(func() { _ = recorder.Close(context.Background()) })
	cfg, err := config.Parse("", []byte("security: {approvals: {"+settings+"}}"), nil)
	h.Must(t, err)
	r.Service = New(t.Context(), storetest.Open(t), recorder, slog.New(slog.DiscardHandler))
	r.now = func() time.Time { return time.Now().Add(time.Duration(r.ahead.Load())) }
	r.Use(cfg)
	return r
}

func parse(t *testing.T, request, body string) *a2a.Call {
	t.Helper()
	method, uri, _ := strings.Cut(request, " ")
	path, query, _ := strings.Cut(uri, "?")
	call, err := a2a.Parse(a2a.Request{
		Method: method, Path: path, Query: query, Header: http.Header{"Content-Type": {"application/json"}}, Body: []byte(body), ExtraMethods: []string{"own"},
	})
	h.Must(t, err)
	return call
}

func withData(data string) string {
	return h.RPC("message/send", `{"message":{"messageId":"m1","parts":[{"kind":"data","data":`+data+`}]}}`)
}

// callOf is a send that the team leads must approve. A name that starts with "unverified" is.
func callOf(t *testing.T, name, text string) *Call {
	return &Call{
		Caller: &auth.Caller{Subject: name, Owner: name, Verified: !strings.HasPrefix(name, "unverified")}, Key: name, Account: name,
		Agent: &config.Agent{Name: "billing"}, Sent: parse(t, "POST /", h.Send(text)), Gates: []policy.Gate{{Rule: "big", Teams: []string{"leads"}}},
	}
}

func member(name string, teams ...string) Approver {
	return Approver{Name: name, Callers: []*auth.Caller{{Subject: name, Verified: true, Teams: teams}}}
}

func (r *rig) present(call *Call, want Status) *Request {
	r.t.Helper()
	request, err := r.Present(r.t.Context(), call)
	h.Must(r.t, err)
	h.Equal(r.t, "the status", request.Status, want)
	return request
}

func (r *rig) approve(who Approver, id string, want Status) {
	r.t.Helper()
	request, err := r.Decide(r.t.Context(), who, id, true, &telemetry.Record{})
	h.Must(r.t, err)
	h.Equal(r.t, "the status", request.Status, want)
}

func (r *rig) refuses(call *Call, want refusal.Reason) {
	r.t.Helper()
	_, err := r.Present(r.t.Context(), call)
	h.Equal(r.t, "the refusal", refusal.From(err).Reason, want)
}

func (r *rig) number(query string) (n int) {
	r.t.Helper()
	h.Must(r.t, r.db.QueryRow(r.t.Context(), query).Scan(&n))
	return n
}

func bindingOf(t *testing.T, sent *a2a.Call) string {
	t.Helper()
	binding, err := (&Call{Caller: &auth.Caller{}, Agent: &config.Agent{}, Sent: sent}).binding()
	h.Must(t, err)
	return binding
}

func TestABindingIgnoresOnlySpellingAndTheTwoIDs(t *testing.T) {
	for _, pair := range []struct {
		a, b string
		same bool
	}{
		{withData(`{"a":1,"b":"x"}`), withData(`{ "b": "\u0078", "a": 1 }`), true},
		{withData(`{}`), strings.NewReplacer(`"id":1`, `"id":"z"`, `"messageId":"m1"`, `"message_id":"m2"`).Replace(withData(`{}`)), true},
		{withData(`{"a":9007199254740992}`), withData(`{"a":9007199254740993}`), false},
		{withData(`{"a":1}`), withData(`{"a":1.0}`), false},
		{withData(`{"a":1}`), withData(`{"a":"1"}`), false},
		{withData(`{"a":[1,2]}`), withData(`{"a":[2,1]}`), false},
		{withData(`{"a":[]}`), withData(`{"a":{}}`), false},
		{withData(`{"a":1,"b":2}`), withData(`{"a":2,"b":1}`), false},
		{withData(`{"amount":1,"Amount":900}`), withData(`{"Amount":900,"amount":1}`), false},
		{withData(`{"id":1,"messageId":"a"}`), withData(`{"id":2,"messageId":"a"}`), false},
		{withData(`{"message":{"messageId":"a"}}`), withData(`{"message":{"messageId":"b"}}`), false},
		{h.RPC("own", `{"message":{"messageId":"a"}}`), h.RPC("own", `{"message":{"messageId":"b"}}`), false},
	} {
		h.Equal(t, pair.a+" and "+pair.b, bindingOf(t, parse(t, "POST /", pair.a)) == bindingOf(t, parse(t, "POST /", pair.b)), pair.same)
	}
	seen := map[string]string{}
	for _, call := range append(h.CallsInEveryDialect(), h.Call{Method: "GET", URI: "/tasks/t1?historyLength=2"}, h.Call{Method: "GET", URI: "/tasks/t2?historyLength=2"}) {
		name := call.Method + " " + call.URI + " " + call.Body
		binding := bindingOf(t, parse(t, call.Method+" "+call.URI, call.Body))
		if other, taken := seen[binding]; taken && other != name {
			t.Errorf("%s and %s have one binding", name, other)
		}
		seen[binding] = name
	}
}

func TestABindingCoversWhoCallsWhom(t *testing.T) {
	seen := map[string]bool{}
	for name, change := range map[string]func(*Call){
		"nothing":    func(*Call) {},
		"owner":      func(c *Call) { c.Caller.Owner = "bob" },
		"address":    func(c *Call) { c.Key = "192.0.2.1" },
		"end user":   func(c *Call) { c.OnBehalfOf = []string{"x"} },
		"chain":      func(c *Call) { c.Via = []string{"x"} },
		"agent":      func(c *Call) { c.Agent.Name = "other" },
		"registered": func(c *Call) { c.Agent.Registered, c.Agent.URL = &config.Registration{ID: "1"}, "https://a.example" },
		"moved":      func(c *Call) { c.Agent.Registered, c.Agent.URL = &config.Registration{ID: "1"}, "https://b.example" },
	} {
		call := callOf(t, "ann", "hi")
		change(call)
		binding, err := call.binding()
		h.Must(t, err)
		h.Equal(t, name+" has another's binding", seen[binding], false)
		seen[binding] = true
	}
}

func TestContentIsWholeAndHidesNothingButCredentials(t *testing.T) {
	contentOf := func(call Call) string {
		content, err := call.content()
		h.Must(t, err)
		return content
	}
	h.Contains(t, contentOf(Call{Sent: parse(t, "POST /", withData("{\"n\":1.50e3,\"t\":\"Zo\\u00eb\u200b\u202e\u00a0\u3164\U000e0041\u007f\\n\"}"))}),
		`"n": 1.50e3`, `"t": "Zoë\u200b\u202e\u00a0\u3164\udb40\udc41\u007f\n"`)

	push := h.RPC("tasks/pushNotificationConfig/set", `{"taskId":"t","pushNotificationConfig":{"url":"https://x.example","token":"s1","authentication":{"credentials":"s2"}}}`)
	shown := contentOf(Call{Sent: parse(t, "POST /", `{"beside":"params",`+push[1:])})
	h.Contains(t, shown, `"beside": "params"`, "https://x.example")
	h.Lacks(t, shown, "s1", "s2")

	get := parse(t, "GET /acme/tasks/t1?historyLength=2", "")
	get.Query.Set("key", "s3")
	h.Equal(t, "a get", contentOf(Call{Sent: get, APIKeys: []a2a.APIKey{{In: a2a.InQuery, Name: "key"}}}), "GET /acme/tasks/t1?historyLength=2&key=redacted")

	deep := strings.Repeat("[", 5000) + strings.Repeat("]", 5000)
	h.Contains(t, contentOf(Call{Sent: parse(t, "POST /", withData(`{"a":`+deep+`}`))}), deep)
}

func TestEachGateNeedsOneOfItsApprovers(t *testing.T) {
	r, call := newRig(t, ""), callOf(t, "ann", "hi")
	call.Gates = append(call.Gates, policy.Gate{Rule: "legal", Teams: []string{"legal"}}, policy.Gate{Rule: "named", Users: []string{"lee"}})
	id := r.present(call, Pending).ID
	r.approve(member("lee", "leads"), id, Pending)
	r.present(call, Pending)
	r.approve(member("lou", "legal"), id, Approved)
	h.Equal(t, "stored content", r.number(`SELECT SUM(LENGTH(content)) FROM approvals`), 0)

	call.Gates[1].Teams = []string{"legal", "audit"}
	r.present(call, Pending)
	shown, err := r.Get(t.Context(), member("al", "audit"), id, nil)
	h.Must(t, err)
	h.Contains(t, shown.Content, `"text": "hi"`)
	r.approve(member("al", "audit"), id, Approved)
	h.Equal(t, "the approvers", r.present(call, Used).Approvers(), []string{"lee", "al"})
}

func TestOfManyLikeCallsOneUsesTheApproval(t *testing.T) {
	r, call := newRig(t, ""), callOf(t, "ann", "hi")
	r.approve(member("lee", "leads"), r.present(call, Pending).ID, Approved)
	var calls sync.WaitGroup
	used := make(chan *Request, 8)
	for range cap(used) {
		calls.Go(func() {
			if request, err := r.Present(t.Context(), call); err == nil && request.Status == Used {
				used <- request
			}
		})
	}
	calls.Wait()
	h.Equal(t, "uses", len(used), 1)
	r.GiveBack(t.Context(), <-used)
	r.present(call, Used)
	r.present(call, Pending)
}

func TestRequestsAndApprovalsExpire(t *testing.T) {
	r, approved, denied := newRig(t, "max_per_caller: 2"), callOf(t, "ann", "yes"), callOf(t, "ann", "no")
	_, err := r.Decide(t.Context(), member("lee", "leads"), r.present(denied, Pending).ID, false, &telemetry.Record{})
	h.Must(t, err)
	r.approve(member("lee", "leads"), r.present(approved, Pending).ID, Approved)
	id := r.present(callOf(t, "ann", "late"), Pending).ID
	h.Must(t, r.sweep(t.Context()))
	r.present(denied, Denied)

	r.ahead.Store(int64(time.Hour + time.Second))
	_, err = r.Decide(t.Context(), member("lee", "leads"), id, true, &telemetry.Record{})
	h.Equal(t, "a late approval", refusal.From(err).Reason, refusal.NotFound)
	r.present(approved, Pending)
	r.present(denied, Pending)
	h.Must(t, r.sweep(t.Context()))
	h.Equal(t, "rows", r.number(`SELECT COUNT(*) FROM approvals`), 2)
	_, recorded := r.steps.Load(id + " approval/expired")
	h.Equal(t, "the expiry is recorded", recorded, true)
}

func TestUnverifiedCallersLeaveRoomForOthers(t *testing.T) {
	r := newRig(t, "max_total: 4")
	r.present(callOf(t, "unverified:1", "hi"), Pending)
	r.present(callOf(t, "unverified:2", "hi"), Pending)
	r.refuses(callOf(t, "unverified:3", "hi"), refusal.GlobalLimit)
	r.present(callOf(t, "ann", "hi"), Pending)
	r.present(callOf(t, "bob", "hi"), Pending)
	r.refuses(callOf(t, "cy", "hi"), refusal.GlobalLimit)
}

func TestContentIsBoundedAndPaged(t *testing.T) {
	r, large := newRig(t, ""), strings.Repeat("x", maxCallerBytes/2)
	r.present(callOf(t, "ann", large), Pending)
	r.refuses(callOf(t, "ann", large+"y"), refusal.RateLimited)
	r.refuses(callOf(t, "bob", large+large), refusal.BodyTooLarge)
	for i := range pageSize + 1 {
		r.present(callOf(t, fmt.Sprint("caller ", i), "hi"), Pending)
	}
	var sizes []int
	for cursor := ""; len(sizes) == 0 || cursor != ""; {
		page, err := r.List(t.Context(), member("lee", "leads"), cursor, nil)
		h.Must(t, err)
		if sizes, cursor = append(sizes, len(page.Approvals)), page.Next; len(sizes) == 1 {
			h.Equal(t, "the large call is whole", strings.Contains(page.Approvals[0].Content, large), true)
		}
	}
	h.Equal(t, "the pages", sizes, []int{1, pageSize, 1})
}

func TestOnePollWakesACallForAnotherReplicaAndThenEnds(t *testing.T) {
	r, call := newRig(t, ""), callOf(t, "ann", "hi")
	other := New(t.Context(), r.db, r.recorder, r.log)
	other.settings.Store(r.settings.Load())
	pending := r.present(call, Pending)
	_, err := other.Decide(t.Context(), member("lee", "leads"), pending.ID, false, &telemetry.Record{})
	h.Must(t, err)
	h.Equal(t, "the refusal", refusal.From(r.Wait(t.Context(), call, pending)).Reason, refusal.ApprovalDenied)
	h.Eventually(t, "the poll has ended", func() bool {
		r.waiting.mu.Lock()
		defer r.waiting.mu.Unlock()
		return !r.waiting.polling
	})
}
