package cards_test

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func loadPin(t *testing.T, db *store.DB, agent string) *cards.Pin {
	t.Helper()
	pin, err := cards.LoadPin(t.Context(), db, agent, "http://agent.invalid")
	h.Must(t, err)
	return pin
}

func hold(t *testing.T, pin *cards.Pin, verified *cards.VerifiedCard, want cards.Outcome) cards.Diff {
	t.Helper()
	outcome, changes, err := pin.Observe(t.Context(), verified, false)
	h.Must(t, err)
	h.Equal(t, "outcome", outcome, want)
	return changes
}

func describe(changes cards.Diff) string {
	var lines []string
	for _, c := range changes {
		lines = append(lines, fmt.Sprintf("%s %s>%s %v", c.Field, c.Old, c.New, c.Critical))
	}
	return strings.Join(lines, "; ")
}

func TestDiffsGoFieldByField(t *testing.T) {
	db, v := storetest.Open(t), trusting(t, false)
	for _, c := range [][3]string{
		{`"name":"a","iconUrl":null`, `"name":"b","description":"d"`, `description >"d" false; iconUrl null> false; name "a">"b" false`},
		{`"capabilities":{"streaming":true}`, `"capabilities":{"streaming":false}`, `capabilities.streaming true>false false`},
		{`"version":"1"`, `"version":"2"`, `version "1">"2" true`},
		{`"URL":"/a"`, `"URL":"/b"`, `URL "/a">"/b" true`},
		{`"supported_interfaces":[{"url":"/a"}]`, `"supported_interfaces":[{"url":"/b"}]`, `supported_interfaces[0].url "/a">"/b" true`},
		{`"securitySchemes":{"a":{}}`, `"securitySchemes":{"b":{}}`, `securitySchemes.a {}> true; securitySchemes.b >{} true`},
		{`"skills":[{"id":"a"},{"id":"b"}]`, `"skills":[{"id":"c"},{"id":"a"},{"id":"b","tags":["t"]}]`, `skills[b].tags >["t"] false; skills[c] >{"id":"c"} false`},
		{`"skills":[{"id":"a"}]`, `"skills":[{"id":"a"},{"id":"b"}]`, `skills[b] >{"id":"b"} true`},
		{`"skills":[{"id":"a"}]`, `"skills":[]`, `skills[a] {"id":"a"}> true`},
		{`"skills":[{"id":"a"},{"id":"b"}]`, `"skills":[{"id":"b"},{"id":"a"}]`, `skills [{"id":"a"},{"id":"b"}]>[{"id":"b"},{"id":"a"}] false`},
		{`"skills":[{"id":"a","n":1},{"id":"a"}]`, `"skills":[{"id":"a","n":2},{"id":"a","m":1}]`, `skills [{"id":"a","n":1},{"id":"a"}]>[{"id":"a","n":2},{"id":"a","m":1}] false`},
	} {
		pin := loadPin(t, db, c[0]+c[1])
		hold(t, pin, verify(t, v, "{"+c[0]+"}"), cards.Pinned)
		got := describe(hold(t, pin, verify(t, v, "{"+c[1]+"}"), cards.Held))
		h.Equal(t, "diff", got, c[2])
	}
}

func TestAChangeToTheLegacyCardAloneIsHeld(t *testing.T) {
	pin, v := loadPin(t, storetest.Open(t), "echo"), trusting(t, false)
	hold(t, pin, verify(t, v, `{"name":"a"}`), cards.Pinned)
	split, err := v.Verify(t.Context(), []byte(`{"name":"b"}`), []byte(`{"name":"b","url":"/x"}`))
	h.Must(t, err)
	h.Equal(t, "diff", describe(hold(t, pin, split, cards.Held)), `name "a">"b" false; 0.3:url >"/x" true`)
}

func TestOnlyALostSignatureIsAChange(t *testing.T) {
	old, next := h.NewCardKey("old"), h.NewCardKey("next")
	pin, v := loadPin(t, storetest.Open(t), "echo"), trusting(t, false, old.Publish(t), next.Publish(t))
	hold(t, pin, verify(t, v, plain), cards.Pinned)
	hold(t, pin, verify(t, v, `{ "url": "http://agent.invalid/rpc", "name": "echo" }`), cards.Unchanged)
	hold(t, pin, verify(t, v, old.Sign(plain)), cards.Unchanged)
	hold(t, pin, verify(t, v, next.Sign(plain)), cards.Unchanged)
	h.Equal(t, "key", pin.Accepted().Verification.KeyID, "next")
	h.Equal(t, "diff", describe(hold(t, pin, verify(t, v, plain), cards.Held)), `signatures "trusted">"unsigned" true`)
	hold(t, pin, verify(t, v, next.Sign(plain)), cards.Withdrawn)
	h.Equal(t, "pending", pin.Pending(), nil)
}

func TestTrustingAKeyNeedsNoApproval(t *testing.T) {
	key, pin := h.NewCardKey("k"), loadPin(t, storetest.Open(t), "echo")
	card := h.WithSignatures(`{"name":"echo","extra":1}`, key.Signature(`{"name":"echo"}`))
	hold(t, pin, verify(t, trusting(t, false), card), cards.Pinned)
	hold(t, pin, verify(t, trusting(t, true, key.Publish(t)), card), cards.Unchanged)
	h.Equal(t, "trust", pin.Accepted().Verification.Trust, cards.Trusted)
	h.Lacks(t, string(pin.Accepted().Current), "extra")
}

func TestOfRacingDecisionsExactlyOneCounts(t *testing.T) {
	db, v := storetest.Open(t), trusting(t, false)
	first := loadPin(t, db, "echo")
	hold(t, first, verify(t, v, plain), cards.Pinned)
	for round := range 10 {
		changed := verify(t, v, fmt.Sprintf(`{"version":"%d"}`, round))
		hold(t, first, changed, cards.Held)
		var (
			race               sync.WaitGroup
			approved, rejected atomic.Int32
			start              = make(chan struct{})
		)
		for i := range 6 {
			pin := loadPin(t, db, "echo")
			decide, count := pin.Approve, &approved
			if i%2 == 0 {
				decide, count = pin.Reject, &rejected
			}
			race.Go(func() {
				<-start
				if err := decide(t.Context(), changed.Digest()); err == nil {
					count.Add(1)
				} else if !errors.Is(err, cards.ErrNothingPending) {
					t.Error(err)
				}
			})
		}
		close(start)
		race.Wait()
		h.Must(t, cards.Refresh(t.Context(), db, []*cards.Pin{first}))
		h.Equal(t, "decisions", approved.Load()+rejected.Load(), 1)
		h.Equal(t, "in force", first.Accepted().Digest() == changed.Digest(), approved.Load() == 1)
	}
}

func TestAChangeThatCannotBeStoredIsNotApplied(t *testing.T) {
	db, v := storetest.Open(t), trusting(t, false)
	pin := loadPin(t, db, "echo")
	hold(t, pin, verify(t, v, plain), cards.Pinned)
	h.Must(t, db.Close())
	if _, _, err := pin.Observe(t.Context(), verify(t, v, `{"name":"new"}`), true); err == nil {
		t.Error("no error without a database")
	}
	h.Equal(t, "card", string(pin.Accepted().Current), plain)
}

func TestADiffPastItsBoundsShowsTheEnclosingField(t *testing.T) {
	db, v := storetest.Open(t), trusting(t, false)
	fields := func(name string, count int) cards.Diff {
		card := func(value int) *cards.VerifiedCard {
			members := make([]string, count)
			for i := range members {
				members[i] = fmt.Sprintf(`"k%d":%d`, i, value)
			}
			return verify(t, v, fmt.Sprintf(`{%q:{%s}}`, name, strings.Join(members, ",")))
		}
		pin := loadPin(t, db, fmt.Sprint(len(name), "-", count))
		_, _, err := pin.Observe(t.Context(), card(1), false)
		h.Must(t, err)
		_, changes, err := pin.Observe(t.Context(), card(2), false)
		h.Must(t, err)
		return changes
	}
	h.Equal(t, "changes among many fields", len(fields("x", 499)), 499)
	h.Equal(t, "changes among too many", len(fields("x", 500)), 1)
	h.Equal(t, "changes under a long path", len(fields(strings.Repeat("x", 199), 2)), 2)
	h.Equal(t, "changes under too long a path", len(fields(strings.Repeat("x", 200), 2)), 1)
}
