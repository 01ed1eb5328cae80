package cards

import (
	"fmt"
	"strings"
	"testing"
)

// shownAs makes a card of each word, such as "a1": its host and its version. One that ends in "!" is trusted.
func shownAs(words string) (shown []*VerifiedCard) {
	for word := range strings.FieldsSeq(words) {
		text := fmt.Appendf(nil, `{"version":"%c","supportedInterfaces":[{"url":"https://%c.example/"}]}`, word[1], word[0])
		card := &VerifiedCard{Current: text, Content: string(text), Source: word, Verification: Verification{Trust: Unsigned}}
		if strings.HasSuffix(word, "!") {
			card.Verification = Verification{Trust: Trusted, KeyID: word}
		}
		shown = append(shown, card)
	}
	return shown
}

func TestTheCardsOfInstancesAreJudgedTogether(t *testing.T) {
	type step struct {
		shown string // or "approve"
		want  Outcome
	}
	for name, test := range map[string]struct {
		follow bool
		steps  []step
	}{
		"addresses and keys are no change": {false, []step{{"a1!", Pinned}, {"a1! b1!", Unchanged}, {"b1!", Unchanged}, {"c1! a1!", Unchanged}}},
		"less proof is a change":           {false, []step{{"a1!", Pinned}, {"a1! b1", Held}, {"a1! b1!", Withdrawn}}},
		"more proof counts once all have it": {false, []step{
			{"a1", Pinned}, {"a1! b1", Unchanged}, {"a1! b1", Unchanged}, {"a1! b1!", Unchanged}, {"a1! b1", Held},
		}},
		"one change is held once": {false, []step{{"a1", Pinned}, {"a1 b2", Held}, {"a2 b2", Unchanged}, {"a3 b2", Unchanged}, {"a3 b3", Held}}},
		"the old card passes only during the upgrade": {false, []step{
			{"a1", Pinned}, {"a1 b2", Held}, {"approve", 0}, {"a1 b2", Unchanged}, {"a2 b2", Unchanged}, {"a1 b2", Held},
		}},
		"a rollback is a change": {false, []step{{"a1", Pinned}, {"a1 b2", Held}, {"approve", 0}, {"a1 b1", Held}}},
		"auto does not flap":     {true, []step{{"a1", Pinned}, {"a1 b2 c3", Unchanged}, {"b2 c3", Applied}, {"c3 a1 b2", Unchanged}}},
	} {
		var state pinState
		for i, step := range test.steps {
			if step.shown == "approve" {
				state.accept(state.Pending)
			} else if got := state.observeAll(shownAs(step.shown), test.follow); got != step.want {
				t.Errorf("%s: step %d gave outcome %d, want %d", name, i, got, step.want)
			}
		}
	}
}
