package manage

import (
	"fmt"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/internal/worddiff"
)

// CardReview is a pending card with all that it changes. Only text that stays the same is left out.
type CardReview struct {
	Agent, Digest, Trust string
	Since                time.Time
	Critical             bool
	// Fields is nil if there was no room for all of them.
	Fields []FieldReview
}

// FieldReview is one changed field, as JSON text. A side is empty where the field is absent.
type FieldReview struct {
	Field    string
	Critical bool
	Old, New []worddiff.Run
}

// ReviewCards lists the held cards. That of the agent called chosen is shown whatever its size, and the others while there is room.
func (m *Manager) ReviewCards(chosen string) (held []CardReview) {
	served, room := m.State().Agents, 4*maxCardBytes
	m.reviews.keepOnly(served)
	for _, agent := range served.All() {
		pending := agent.Status().Pending
		if pending == nil {
			continue
		}
		m.reviews.noteFirst(agent.Config.ID(), pending.Digest)
		review := CardReview{
			Agent: agent.Config.Name, Digest: pending.Digest, Trust: string(pending.Verification.Trust), Since: pending.Since, Critical: pending.Critical,
		}
		size := 0
		for _, change := range pending.Changes {
			size += len(change.Field) + len(change.Old) + len(change.New)
		}
		if fits := size <= min(room, maxCardBytes); fits || review.Agent == chosen {
			if fits {
				room -= size
			}
			differ := worddiff.New()
			for _, change := range criticalFirst(pending.Changes) {
				before, after := differ.Compare(escapeHidden(readable(change.Old)), escapeHidden(readable(change.New)))
				review.Fields = append(review.Fields, FieldReview{escapeHidden(change.Field), change.Critical, before, after})
			}
		}
		held = append(held, review)
	}
	return held
}

// escapeHidden writes what a reader could not see as JSON escapes it.
func escapeHidden(text string) string { return safetext.Escape(text, safetext.IsHidden) }

// excerpts cuts both values of a field to limit bytes. Of long values it keeps what differs, and reports whether all of that fitted.
func excerpts(differ *worddiff.Differ, before, after string, limit int) (_, _ string, whole bool) {
	if max(len(before), len(after)) > limit {
		was, is := differ.Compare(before, after)
		before, after = joined(was), joined(is)
	}
	return cut(before, limit), cut(after, limit), max(len(before), len(after)) <= limit
}

func joined(runs []worddiff.Run) string {
	var text strings.Builder
	for _, run := range runs {
		if text.WriteString(run.Text); run.Skipped > 0 {
			fmt.Fprintf(&text, "[%d bytes unchanged]", run.Skipped)
		}
	}
	return text.String()
}
