package inflight

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

var errRevoked = errors.New("revoked")

func TestACallEndsWithItsFirstCause(t *testing.T) {
	var table Table
	ctx, call := table.Calls.Open(t.Context(), Info{Subject: "alice"}, Check{})
	h.Equal(t, "open", table.Calls.All(), []*Call{call})
	call.End(errRevoked)
	call.End(errors.New("later"))
	h.Equal(t, "causes", []error{context.Cause(ctx), call.Close()}, []error{errRevoked, errRevoked})
	h.Equal(t, "left open", len(table.Calls.All()), 0)
}

// synctest fails the test if the loop outlives the calls.
func TestOneLoopRunsEachCheckOnceForAllItsCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Calls
		var runs atomic.Int32
		var revoked atomic.Bool
		open := func(agent string) (context.Context, *Call) {
			return table.Open(t.Context(), Info{CallingAgent: agent}, Check{Key: agent, Run: func() error {
				if runs.Add(1); agent == "a" && revoked.Load() {
					return errRevoked
				}
				return nil
			}})
		}
		round := func() {
			time.Sleep(CheckInterval)
			synctest.Wait()
		}
		for _, end := range []func(){round, func() {
			table.CheckNow(func(call Info) bool { return call.CallingAgent == "a" })
			synctest.Wait()
			h.Equal(t, "checks, with one out of turn", runs.Load(), 3)
		}} {
			runs.Store(0)
			revoked.Store(false)
			first, firstCall := open("a")
			_, secondCall := open("a")
			_, otherCall := open("b")
			round()
			h.Equal(t, "checks", runs.Load(), 2)
			h.Must(t, first.Err())
			revoked.Store(true)
			end()
			h.Equal(t, "causes", []error{firstCall.Close(), secondCall.Close(), otherCall.Close()}, []error{errRevoked, errRevoked, nil})
			round() // the loop ends, and the next call starts it again
		}
	})
}
