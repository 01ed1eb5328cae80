package agents_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

// rig is one upstream agent and one database, for any number of sets.
type rig struct {
	t        *testing.T
	upstream *h.Agent
	db       *store.DB
	log      h.Output
}

// running is a set with one agent.
type running struct {
	*agents.Agent
	set *agents.Set
}

func cardAt(path string) string { return `{"name":"echo","url":"http://agent.invalid` + path + `"}` }

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{t: t, upstream: h.NewAgent(t), db: storetest.Open(t)}
	r.upstream.SetCard(cardAt("/one"))
	return r
}

// build takes more keys of the agent, and the keys of card_signature.
func (r *rig) build(previous *agents.Set, url, keys, signature string) running {
	r.t.Helper()
	cfg, err := config.Parse("", fmt.Appendf(nil, "agents: [{name: echo, url: '%s', poll_interval: 10ms, %s}]\nsecurity: {card_signature: {%s}}", url, keys, signature), nil)
	h.Must(r.t, err)
	set, err := agents.NewSet(r.t.Context(), cfg, r.db, previous, slog.New(slog.NewTextHandler(&r.log, nil)))
	h.Must(r.t, err)
	return running{set.Named("echo"), set}
}

func (r *rig) start(keys, signature string) running {
	r.t.Helper()
	agent := r.build(nil, r.upstream.URL, keys, signature)
	agent.set.Start()
	r.t.Cleanup(agent.set.Stop)
	h.Eventually(r.t, "the first probe has ended", func() bool {
		status := agent.Status()
		return (!status.Healthy || status.Digest != "") && !strings.Contains(status.Problem, "not answered")
	})
	return agent
}

// show changes the card, and waits until a poll has dealt with it.
func (r *rig) show(card string) {
	r.t.Helper()
	var polls atomic.Int32
	r.upstream.HandleCard(func(w http.ResponseWriter, req *http.Request) {
		polls.Add(1)
		h.Answer(card)(w, req)
	})
	h.Eventually(r.t, "the card is polled", func() bool { return polls.Load() > 2 })
}

func (r *rig) wantPath(agent running, want string) {
	r.t.Helper()
	target, err := agent.set.Target(agent.Agent, &a2a.Call{Binding: a2a.JSONRPC, Version: a2a.V03})
	h.Must(r.t, err)
	h.Equal(r.t, "target", target.String(), r.upstream.URL+want)
}

func (r *rig) wantError(err, want error) {
	r.t.Helper()
	if !errors.Is(err, want) {
		r.t.Errorf("got %v, want %v", err, want)
	}
}

func TestAnApprovalIsForExactlyTheCardShown(t *testing.T) {
	for _, policy := range []string{"alert", "approve"} {
		t.Run(policy, func(t *testing.T) {
			r := newRig(t)
			agent := r.start("card_change_policy: "+policy, "")
			r.wantError(agent.Approve(t.Context(), ""), cards.ErrNothingPending)

			r.show(cardAt("/two"))
			seen := agent.Status().Pending
			h.Equal(t, "changes", h.JSON{Value: seen.Changes}.Text(),
				`[{"field":"url","old":"http://agent.invalid/one","new":"http://agent.invalid/two","critical":true}]`)
			h.Equal(t, "alerts", strings.Count(r.log.String(), "agent_card_change_detected"), 1)

			r.show(cardAt("/three"))
			r.wantError(agent.Approve(t.Context(), seen.Digest), cards.ErrSuperseded)
			r.wantError(agent.Reject(t.Context(), seen.Digest), cards.ErrSuperseded)
			r.wantPath(agent, "/one")

			digest := agent.Status().Pending.Digest
			h.Must(t, agent.Approve(t.Context(), digest))
			r.wantPath(agent, "/three")
			h.Equal(t, "status", agent.Status(), agents.Status{Healthy: true, Digest: digest, Verification: cards.Verification{Trust: cards.Unsigned}})
		})
	}
}

func TestARejectedCardIsNotQueuedAgain(t *testing.T) {
	r := newRig(t)
	agent := r.start("", "")
	r.show(cardAt("/two"))
	h.Must(t, agent.Reject(t.Context(), agent.Status().Pending.Digest))
	agent.set.Stop()

	agent = r.start("", "")
	for _, path := range []string{"/two", "/three", "/two"} {
		r.show(cardAt(path))
		h.Equal(t, path+" is pending", agent.Status().Pending != nil, path == "/three")
	}
	r.wantPath(agent, "/one")
}

func TestPinsOutliveTheSetAndANewURLStartsAfresh(t *testing.T) {
	r := newRig(t)
	first := r.start("", "")
	r.show(cardAt("/two"))
	first.set.Stop()

	for _, previous := range []*agents.Set{nil, first.set} {
		again := r.build(previous, r.upstream.URL, "", "")
		r.wantPath(again, "/one")
		h.Equal(t, "pending", h.JSON{Value: again.Status().Pending}.Text(), h.JSON{Value: first.Status().Pending}.Text())
		h.Equal(t, "healthy before a probe", again.Healthy(), previous != nil)

		moved := r.build(previous, r.upstream.URL+"/moved", "", "")
		h.Equal(t, "status", moved.Status(), agents.Status{Problem: "the agent has not answered yet"})
	}
	var rows int
	h.Must(t, r.db.QueryRow(t.Context(), "SELECT COUNT(*) FROM card_pins").Scan(&rows))
	h.Equal(t, "rows after sets that never started", rows, 1)
}

func TestAnotherGatewaysApprovalIsTakenUp(t *testing.T) {
	r := newRig(t)
	polling := r.start("", "")
	idle, deciding := r.build(nil, r.upstream.URL, "", ""), r.build(nil, r.upstream.URL, "", "")
	r.show(cardAt("/two"))
	h.Must(t, deciding.Approve(t.Context(), polling.Status().Pending.Digest))

	r.wantPath(idle, "/one")
	h.Must(t, idle.set.Refresh(t.Context()))
	r.wantPath(idle, "/two")
	r.show(cardAt("/two"))
	r.wantPath(polling, "/two")
}

func TestARefusedCardStopsCallsEvenWithoutAHealthCheck(t *testing.T) {
	r, key := newRig(t), h.NewCardKey("k")
	jwks := key.Publish(t)
	agent := r.start("card_change_policy: auto, health_check: {enabled: false}", "trusted_jwks_urls: ['"+jwks+"']")

	r.upstream.SetCard(strings.Replace(key.Sign(cardAt("/one")), "echo", "evil", 1))
	h.Eventually(t, "the agent is out", func() bool { return !agent.Healthy() })
	h.Contains(t, agent.Status().Problem, "fails against a trusted key")
	h.Lacks(t, string(agent.Card(a2a.V1).Behind(a2a.CardRewrite{})), "evil")

	r.upstream.SetCard(key.Sign(cardAt("/one")))
	h.Eventually(t, "the agent is back", agent.Healthy)
	h.Equal(t, "verification", agent.Status().Verification,
		cards.Verification{Trust: cards.Trusted, Form: cards.FormVerbatim, Algorithm: "EdDSA", KeyID: "k", KeySet: jwks})
}

func TestRequiringASignatureTakesOutACardAcceptedWithoutOne(t *testing.T) {
	r, key := newRig(t), h.NewCardKey("k")
	require := "require: true, trusted_jwks_urls: ['" + key.Publish(t) + "']"
	lax := r.start("", "")
	lax.set.Stop()
	h.Equal(t, "healthy at once after a reload", r.build(lax.set, r.upstream.URL, "", require).Healthy(), false)

	r.upstream.SetCard(key.Sign(cardAt("/two")))
	strict := r.start("", require)
	r.show(key.Sign(cardAt("/two")))
	h.Contains(t, strict.Status().Problem, "the accepted card has no trusted signature")
	h.Must(t, strict.Approve(t.Context(), strict.Status().Pending.Digest))
	h.Equal(t, "healthy", strict.Healthy(), true)
}

func TestEachVersionIsRoutedByItsOwnCard(t *testing.T) {
	r := newRig(t)
	r.upstream.HandleCard(func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Vary", a2a.VersionHeader)
		card := cardAt("/old")
		if req.Header.Get(a2a.VersionHeader) != "" {
			card = `{"supportedInterfaces":[{"url":"https://elsewhere.invalid/new","protocolBinding":"JSONRPC"}]}`
		}
		h.Answer(card)(w, req)
	})
	agent := r.start("", "")
	r.wantPath(agent, "/old")
	target, err := agent.set.Target(agent.Agent, &a2a.Call{Binding: a2a.JSONRPC, Version: a2a.V1})
	h.Must(t, err)
	h.Equal(t, "target", target.String(), r.upstream.URL+"/new")
	if _, err := agent.set.Target(agent.Agent, &a2a.Call{Binding: a2a.REST}); err == nil {
		t.Error("a binding that no card offers has a target")
	}
}
