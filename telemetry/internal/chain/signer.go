package chain

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"
)

const (
	// A line is signed within signDelay, or once maxUnsigned are waiting.
	signDelay   = 5 * time.Second
	maxUnsigned = 1000
	// heartbeat is how often an idle run signs, so that a log which was cut short looks different from a quiet one.
	heartbeat = time.Minute
)

// Signer chains and signs the lines of one run. It is not safe for concurrent use.
//
// Call Seal, write what it returns, and then call Unwrite for any lines that were lost, and Written.
type Signer struct {
	key      crypto.Signer
	run, log string
	marks    marks
	found    []reference // in the file when the run began

	// states has the state before the last Seal, and after each of its lines.
	states []state
	sealed []byte
}

// state is where a chain stands after a line.
type state struct {
	seq      uint64
	hash     digest
	unsigned int
	signed   reference // the last signature
	// followed are the marks of other runs that a signature of the last Seal has named.
	followed []mark
}

// NewSigner begins a run. File is the log, and dir keeps each run's last signature for the next. Either may be "".
func NewSigner(key crypto.Signer, file, dir string) *Signer {
	s := &Signer{key: key, run: newID(), log: newID(), marks: marks{dir: dir}, found: lastLines(file), states: []state{{}}}
	if earlier := s.marks.others(); len(earlier) > 0 {
		s.log = earlier[0].log
	}
	return s
}

func newID() string {
	var id [8]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

func (s *Signer) state() state { return s.states[len(s.states)-1] }

// Due is how long it is until Seal would sign.
func (s *Signer) Due() time.Duration {
	now, wait := s.state(), heartbeat
	if now.unsigned > 0 {
		wait = signDelay
	}
	return wait - time.Since(now.signed.Time)
}

// Seal returns lines with their links, and with the signatures that are due. Any event but Interval is signed
// at once, after the lines. Lost is how many lines the run has lost so far. The result is good until the next call.
func (s *Signer) Seal(lines []byte, event Event, lost int64) (_ []byte, err error) {
	before := s.state()
	before.followed = nil
	s.states, s.sealed = append(s.states[:0], before), s.sealed[:0]
	if before.seq == 0 {
		err = s.sign(Start, lost)
	}
	for line := range bytes.Lines(lines) {
		next := s.state()
		next.unsigned++
		s.add(bytes.TrimSuffix(line, []byte("}\n")), next)
		if next.unsigned >= maxUnsigned && err == nil {
			err = s.sign(Interval, lost)
		}
	}
	if err == nil && (event != Interval || s.Due() <= 0) {
		err = s.sign(event, lost)
	}
	if err != nil {
		s.states = s.states[:1]
	}
	return s.sealed, err
}

func (s *Signer) nextLink() link { return link{s.run, s.state().seq + 1, s.state().hash} }

// add appends a line, and the state that follows it.
func (s *Signer) add(body []byte, next state) {
	start := len(s.sealed)
	s.sealed = s.nextLink().append(append(s.sealed, body...))
	next.seq, next.hash = next.seq+1, sha256.Sum256(s.sealed[start:])
	if next.unsigned == 0 {
		next.signed.Run, next.signed.Seq, next.signed.Hash = s.run, next.seq, hex.EncodeToString(next.hash[:])
	}
	s.sealed, s.states = append(s.sealed, '\n'), append(s.states, next)
}

func (s *Signer) sign(event Event, lost int64) error {
	next := s.state()
	next.unsigned, next.signed.Time = 0, time.Now()
	said := statement{Time: next.signed.Time.UTC(), Level: "info", Msg: signatureMsg, Event: event, Log: s.log, Lost: lost}
	if event == Start {
		said.Follows = slices.Clone(s.found)
	}
	if event != Rotate && next.followed == nil { // by now, another run may be writing to the new file
		next.followed = s.marks.others()
		for _, other := range next.followed {
			said.Follows = append(said.Follows, other.reference)
		}
	}
	body, err := json.Marshal(said)
	if err != nil {
		return err
	}
	body = body[:len(body)-1]
	signature, err := sign(s.key, signedText(body, s.nextLink()))
	if err != nil {
		return err
	}
	body = base64.StdEncoding.AppendEncode(append(body, signatureStart...), signature)
	s.add(append(body, '"'), next)
	return nil
}

// Unwrite takes back the last n lines of the last Seal, so that lines which were lost leave no gap.
// It returns how many of them are no signatures.
func (s *Signer) Unwrite(n int) (records int) {
	for ; n > 0 && len(s.states) > 1; n-- {
		if s.state().unsigned > 0 {
			records++
		}
		s.states = s.states[:len(s.states)-1]
	}
	return records
}

// Written leaves the last signature where the next run finds it.
func (s *Signer) Written() error {
	now := s.state()
	if now.signed.Seq == 0 {
		return nil
	}
	return s.marks.leave(mark{s.log, now.signed}, now.followed)
}
