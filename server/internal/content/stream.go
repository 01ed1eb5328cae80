package content

import (
	"bytes"
	"cmp"
	"encoding/json"
	"hash/crc32"
	"slices"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content/detect"
)

// What one stream may hold back. Past either bound, the oldest tail counts as found.
const (
	maxTails     = 1024
	maxHeldBytes = 512 << 10
	tailOverhead = 192
)

// textKey names a text that events add to.
type textKey struct {
	IsStatus bool   `json:"is_status,omitempty"`
	Artifact string `json:"artifact,omitempty"`
}

// tail is where one text has got to.
type tail struct {
	Key      textKey     `json:"key"`
	Holder   string      `json:"holder,omitempty"`
	Enforced detect.Tail `json:"enforced"`
	Watched  detect.Tail `json:"watched"`
	// Message is a checksum of the id of the last status message.
	Message uint32 `json:"message,omitempty"`
	// FromTask is set while all of the text came in a whole task, which the next one repeats.
	FromTask bool `json:"from_task,omitempty"`
	// Shown is what such a task has shown in the place of the held text.
	Shown []byte `json:"shown,omitempty"`
}

// resumed starts a text whose beginning went elsewhere. Its first word may be the second half of a value.
func resumed() *tail { return &tail{Enforced: detect.Resumed()} }

func (t *tail) size() int {
	return tailOverhead + len(t.Key.Artifact) + t.Enforced.Size() + t.Watched.Size() + len(t.Shown)
}

// Stream screens the events of one task in their order, and holds back the text that could still become a match.
type Stream struct {
	rules *Rules
	op    a2a.Operation
	// showsTails is set if the last thing that a reader gets may be an unfinished task.
	showsTails bool
	state      streamState
	releases   []Release
}

// streamState is all that outlasts an event.
type streamState struct {
	TaskID    string `json:"task_id,omitempty"`
	ContextID string `json:"context_id,omitempty"`
	// Tails are in the order in which their texts began.
	Tails []*tail `json:"tails,omitempty"`
	// These are set while a text of that kind which has no tail may have begun elsewhere.
	ResumesStatus    bool `json:"resumes_status,omitempty"`
	ResumesArtifacts bool `json:"resumes_artifacts,omitempty"`
}

func (s *streamState) resume(is bool) { s.ResumesStatus, s.ResumesArtifacts = is, is }

// Release is text that was held back, and has no place in the event that sets it free. It is sent as an event of its own, before that one.
type Release struct {
	TaskID, ContextID string
	// IsStatus marks the end of a status message. Any other is to be appended to an artifact.
	IsStatus   bool
	ArtifactID string
	Text       string
}

// NewStream starts the stream that answers an operation. With hasPast, its task was there before.
func (r *Rules) NewStream(op a2a.Operation, hasPast bool) *Stream {
	return &Stream{rules: r, op: op, state: streamState{ResumesStatus: op == a2a.Subscribe, ResumesArtifacts: hasPast}}
}

// Notifications goes on with the notifications of one webhook, from a State. With none, the task may have sent text before.
// Nil rules only give back what earlier ones have held.
func (r *Rules) Notifications(state []byte) (*Stream, error) {
	s := &Stream{rules: cmp.Or(r, &Rules{}), op: a2a.Subscribe, showsTails: true}
	if state == nil {
		s.state.resume(true)
		return s, nil
	}
	return s, json.Unmarshal(state, &s.state)
}

// State is all that the stream must remember. It holds the text that is held back.
func (s *Stream) State() []byte {
	state, _ := json.Marshal(s.state) // bytes and strings cannot fail
	return state
}

// Size is about how many bytes the stream holds.
func (s *Stream) Size() (size int) {
	for _, t := range s.state.Tails {
		size += t.size()
	}
	return size
}

// Next screens one event's document. The releases go before it.
func (s *Stream) Next(doc []byte, ask Ask) (Result, []Release, error) {
	s.releases = nil
	result, err := s.rules.screen(doc, layoutOf(s.op), ask, s.texts)
	return result, s.releases, err
}

// Break ends a stream that was cut short. What is held back counts as found, since the rest may be had another way.
func (s *Stream) Break() (Result, []Release) {
	s.releases = nil
	screen := newScreen(s.rules, nil)
	defer screen.release()
	s.endAll(screen, detect.Broken)
	return s.rules.resultOf(nil, screen.findings), s.releases
}

func (s *Stream) texts(screen *screen, of *subject) {
	if id := or(of.taskID, of.id); of.hasStatus || of.isChunk {
		s.state.TaskID, s.state.ContextID = unquote(id), unquote(of.contextID)
	}
	end := detect.More
	switch {
	case of.hasEnded() || of.isMessage && !of.hasStatus && !of.isChunk:
		end = detect.Clean
	case of.failed || of.final: // the stream is over, and the task is not
		end = detect.Broken
	}
	if of.isTask() {
		s.task(screen, of, end)
	} else {
		for i := range of.holders {
			switch h := &of.holders[i]; h.kind {
			case inArtifact:
				s.chunk(screen, of, h)
			case inStatus:
				s.status(screen, h, end)
			default:
				screen.wholeHolder(h)
			}
		}
	}
	if end != detect.More {
		s.endAll(screen, end)
		s.state.resume(end == detect.Broken)
	}
	for size := s.Size(); size > maxHeldBytes || len(s.state.Tails) > maxTails; s.state.resume(true) {
		size -= s.state.Tails[0].size()
		s.end(screen, s.take(s.state.Tails[0].Key), detect.Broken)
	}
}

// task starts each of its texts anew, since it has them from their beginning.
func (s *Stream) task(screen *screen, of *subject, end detect.End) {
	s.state.Tails = slices.DeleteFunc(s.state.Tails, func(t *tail) bool { return t.FromTask })
	s.state.ResumesStatus, s.state.ResumesArtifacts = false, s.state.ResumesArtifacts && !of.hasArtifacts
	screen.taskTexts(of, func(key textKey, r *run, start *tail) {
		earlier := s.take(key)
		if end != detect.More {
			if earlier != nil && bytes.HasSuffix(r.text, earlier.Enforced.Held) { // otherwise it is half of something
				s.end(screen, earlier, end)
			}
			screen.pass(r, start, end, false)
			return
		}
		if s.showsTails {
			screen.passAndShow(r, start)
		} else {
			screen.pass(r, start, end, false)
		}
		start.Key, start.FromTask = key, true
		s.keep(start)
	})
}

func (s *Stream) status(screen *screen, h *holder, end detect.End) {
	if len(h.texts) == 0 {
		return
	}
	t := s.tailOf(textKey{IsStatus: true}, s.state.ResumesStatus)
	// Clients show each message by itself, so one does not begin with the end of another.
	id := crc32.ChecksumIEEE(h.id)
	s.release(t, screen.pass(screen.runOf(h), t, end, end != detect.More || id != t.Message))
	t.Message = id
}

func (s *Stream) chunk(screen *screen, of *subject, h *holder) {
	key, r := textKey{Artifact: unquote(h.id)}, screen.runOf(h)
	if !of.appends {
		s.replace(screen, key, r)
	}
	t, end := s.tailOf(key, of.appends && s.state.ResumesArtifacts), detect.More
	if of.isLastChunk {
		end = detect.Clean
	}
	s.release(t, screen.pass(r, t, end, false))
	if of.isLastChunk { // some agents say so of every chunk
		*t = tail{Key: key, Enforced: detect.Resumed()}
	}
}

// replace ends the text of an artifact that r takes the place of.
func (s *Stream) replace(screen *screen, key textKey, r *run) {
	earlier := s.take(key)
	if earlier == nil || bytes.Contains(r.text, earlier.Enforced.Held) { // as from an agent that sends all so far each time
		return
	}
	probe, held := *earlier, len(earlier.Enforced.Held)
	_, _, matches := screen.enforced.Continue(&probe.Enforced, r.text, detect.Clean)
	if !slices.ContainsFunc(matches, func(match detect.Match) bool { return match.Start < held && match.End > held }) {
		s.end(screen, earlier, detect.Clean)
		return
	}
	s.end(screen, earlier, detect.Broken) // the agent has left append out
	s.keep(&tail{Key: key, Enforced: detect.Resumed()})
}

// tailOf returns the tail that an event adds to.
func (s *Stream) tailOf(key textKey, resumes bool) *tail {
	at := slices.IndexFunc(s.state.Tails, func(t *tail) bool { return t.Key == key })
	if at >= 0 {
		s.state.Tails[at].FromTask = false
		return s.state.Tails[at]
	}
	t := &tail{}
	if resumes {
		t = resumed()
	}
	t.Key = key
	s.keep(t)
	return t
}

func (s *Stream) keep(t *tail) { s.state.Tails = append(s.state.Tails, t) }

// take removes a tail, and returns nil if there is none.
func (s *Stream) take(key textKey) *tail {
	at := slices.IndexFunc(s.state.Tails, func(t *tail) bool { return t.Key == key })
	if at < 0 {
		return nil
	}
	t := s.state.Tails[at]
	s.state.Tails = slices.Delete(s.state.Tails, at, at+1)
	return t
}

func (s *Stream) endAll(screen *screen, end detect.End) {
	for _, t := range s.state.Tails {
		s.end(screen, t, end)
	}
	s.state.Tails = nil
}

func (s *Stream) end(screen *screen, t *tail, end detect.End) {
	s.release(t, screen.pass(&run{}, t, end, true))
}

func (s *Stream) release(t *tail, text []byte) {
	if len(text) > 0 {
		s.releases = append(s.releases, Release{s.state.TaskID, s.state.ContextID, t.Key.IsStatus, t.Key.Artifact, string(text)})
	}
}
