package agentauth

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/telemetry"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestAChangeOnThisReplicaChecksItsAgentsCallsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder, err := telemetry.NewRecorder(t.Context(), telemetry.Options{Stdout: io.Discard})
		h.Must(t, err)
		s := &Service{Parts: Parts{Manager: &manage.Manager{Recorder: recorder}, Calls: &inflight.Calls{}}}
		revoked := errors.New("revoked")
		open := func(agent string) *inflight.Call {
			_, call := s.Calls.Open(t.Context(), inflight.Info{CallingAgent: agent}, inflight.Check{Key: agent, Run: func() error { return revoked }})
			return call
		}
		changed, other := open("agt_a"), open("agt_b")
		s.changed(ledger.Event{Kind: "agent", ID: "agt_a"})
		synctest.Wait()
		h.Equal(t, "why the calls ended", []error{changed.Close(), other.Close()}, []error{revoked, nil})
		time.Sleep(inflight.CheckInterval) // on the fake clock, for the loop of checks to end
		h.Must(t, recorder.Close(t.Context()))
	})
}
