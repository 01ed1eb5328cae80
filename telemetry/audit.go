package telemetry

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sentinel/sentinel/telemetry/internal/chain"
)

const (
	// maxPendingBytes of lines may wait for the output before requests wait too.
	maxPendingBytes = 4 << 20
	// batchPause follows each write, so that under load the next one carries many lines.
	batchPause = 2 * time.Millisecond
	// stallTimeout is how long requests wait for an output that takes nothing.
	stallTimeout = 5 * time.Second
)

var (
	errAuditStalled = errors.New("the output has stopped taking data")
	errAuditClosed  = errors.New("the audit log is closed")
)

// auditLog batches whole lines to one output, from a goroutine of its own.
type auditLog struct {
	log     *slog.Logger
	lost    atomic.Int64
	reports throttle
	// opener is set from a request to reopen the output until the goroutine takes it up.
	opener atomic.Pointer[func() (io.WriteCloser, error)]

	wake chan struct{} // holds a token while there is work
	done chan struct{} // closed when the goroutine has ended

	mu      sync.Mutex
	pending []byte
	writing int           // the lines that were last taken from pending
	emptied chan struct{} // closed when pending is next taken; nil while nobody waits
	stalled bool
	closed  bool

	// Only the goroutine touches these until done.
	out      io.WriteCloser
	torn     []byte // the rest of a line that a failed write cut short
	closeErr error

	signer       *chain.Signer // nil leaves the lines as they come
	warnedOfRuns bool
}

// startAudit opens the audit output.
func (r *Recorder) startAudit(opts Options) error {
	open := func() (io.WriteCloser, error) { return openAuditOutput(opts.AuditOutput, opts.Stdout) }
	signer, err := newSigner(opts)
	if err != nil {
		return err
	}
	out, err := open()
	if err != nil {
		return err
	}
	if r.audit = newAuditLog(out, signer, opts.Log); isFile(opts.AuditOutput) {
		r.openAudit = open
	}
	return nil
}

func newAuditLog(out io.WriteCloser, signer *chain.Signer, log *slog.Logger) *auditLog {
	a := &auditLog{out: out, signer: signer, log: log, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go a.run()
	return a
}

// write queues a copy of line. A slow output slows its callers, so that nothing is
// lost; only a stuck one loses lines.
func (a *auditLog) write(line []byte) {
	a.mu.Lock()
	err := a.awaitRoom()
	if err == nil {
		a.pending = append(a.pending, line...)
	}
	a.mu.Unlock()
	if err != nil {
		a.lose(1, err)
		return
	}
	a.signal()
}

// awaitRoom is entered and left with mu held.
func (a *auditLog) awaitRoom() error {
	for !a.closed {
		if len(a.pending) < maxPendingBytes {
			return nil
		}
		if a.stalled {
			return errAuditStalled
		}
		if a.emptied == nil {
			a.emptied = make(chan struct{})
		}
		emptied := a.emptied
		a.mu.Unlock()
		select {
		case <-emptied:
		case <-time.After(stallTimeout):
		}
		a.mu.Lock()
		if a.emptied == emptied {
			a.stalled = true
		}
	}
	return errAuditClosed
}

func (a *auditLog) signal() {
	select {
	case a.wake <- struct{}{}:
	default:
	}
}

func (a *auditLog) run() {
	defer close(a.done)
	var batch []byte
	a.flush(nil, chain.Interval) // a run begins with a signature
	for {
		select {
		case <-a.wake:
		case <-a.signatureDue():
		}
		var last bool
		batch, last = a.take(batch[:0])
		if open := a.opener.Swap(nil); open != nil {
			a.switchOutput(*open)
		}
		if last {
			a.flush(batch, chain.Stop)
			break
		}
		a.flush(batch, chain.Interval)
		time.Sleep(batchPause)
	}
	a.closeErr = a.closeOutput()
}

func (a *auditLog) closeOutput() error {
	if len(a.torn) > 0 {
		lost := 1
		if a.torn = nil; a.signer != nil {
			lost = a.signer.Unwrite(1)
		}
		a.lose(lost, io.ErrShortWrite)
	}
	return a.out.Close()
}

// reopen makes what open returns the output, between two batches.
func (a *auditLog) reopen(open func() (io.WriteCloser, error)) {
	a.opener.Store(&open)
	a.signal()
}

// switchOutput keeps the old output if there is no new one, since its lines can still be found.
func (a *auditLog) switchOutput(open func() (io.WriteCloser, error)) {
	a.flush(nil, chain.Interval) // the rest of a torn line belongs with its start
	next, err := open()
	if err != nil {
		a.log.Error("cannot reopen the audit log: lines still go to the file that was open", "error", err.Error())
		return
	}
	// A log may begin or end at these signatures, so they stand only where a file does.
	leaving, entering := chain.Rotate, chain.Reopen
	if isSameFile(a.out, next) {
		leaving, entering = chain.Interval, chain.Interval
	}
	a.flush(nil, leaving)
	if err := a.closeOutput(); err != nil {
		a.log.Error("cannot close the old audit log: it may be incomplete", "error", err.Error())
	}
	a.out = next
	a.flush(nil, entering)
	a.log.Info("audit_reopened")
}

// take swaps the pending lines for an empty buffer.
func (a *auditLog) take(empty []byte) (batch []byte, last bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	batch, a.pending, a.stalled = a.pending, empty, false
	a.writing = countLines(batch)
	if a.emptied != nil {
		close(a.emptied)
		a.emptied = nil
	}
	return batch, a.closed
}

// flush writes batch. A line that a failure cuts short is finished before any other
// is begun, so that a disk which fills and is cleared leaves only whole lines.
func (a *auditLog) flush(batch []byte, event chain.Event) {
	if len(a.torn) > 0 {
		n, err := a.out.Write(a.torn)
		if a.torn = a.torn[n:]; err != nil {
			a.lose(countLines(batch), err)
			return
		}
	}
	if a.signer != nil {
		a.flushSigned(batch, event)
	} else if unwritten, err := a.writeLines(batch); err != nil {
		a.lose(unwritten, err)
	}
}

// writeLines returns how many lines it has not even begun.
func (a *auditLog) writeLines(batch []byte) (unwritten int, _ error) {
	if len(batch) == 0 {
		return 0, nil
	}
	n, err := a.out.Write(batch)
	if err == nil {
		return 0, nil
	}
	rest := batch[n:]
	if n > 0 && batch[n-1] != '\n' {
		end := bytes.IndexByte(rest, '\n') + 1
		a.torn, rest = bytes.Clone(rest[:end]), rest[end:]
	}
	return countLines(rest), err
}

func countLines(lines []byte) int { return bytes.Count(lines, []byte{'\n'}) }

func (a *auditLog) lose(lines int, cause error) {
	total := a.lost.Add(int64(lines))
	if a.reports.allow(time.Now(), reportInterval) {
		a.log.Error("cannot write the audit log: lines are being lost", "error", cause.Error(), "lost_total", total)
	}
}

func (a *auditLog) close(ctx context.Context) error {
	a.mu.Lock()
	a.closed = true
	a.mu.Unlock()
	a.signal()
	select {
	case <-a.done:
	case <-ctx.Done():
		a.mu.Lock()
		defer a.mu.Unlock()
		return fmt.Errorf("flush the audit log: %d lines were lost, and up to %d more are unwritten: %w",
			a.lost.Load(), a.writing+countLines(a.pending), ctx.Err())
	}
	if total := a.lost.Load(); total > 0 {
		a.log.Error("the audit log is incomplete", "lost_total", total)
	}
	return a.closeErr
}
