package inflight

import "context"

// Reservation is the memory that one call holds. One goroutine at a time may use it.
type Reservation struct {
	memory *Memory
	holder Holder
	bytes  int64
	// sent is what it held at BeginAnswer, or 0.
	sent int64
	// refused is set while it is one of Memory.refused.
	refused bool
}

// Reserve takes bytes that may be held for as long as a peer likes. It waits up to MaxWait for them.
func (r *Reservation) Reserve(ctx context.Context, bytes int64) error {
	return r.memory.take(ctx, request{by: r, bytes: bytes})
}

// Borrow is Reserve for bytes that are released as soon as some work is done, whatever a peer does.
// They may take a caller past its share, and until they are back its other large calls wait.
func (r *Reservation) Borrow(ctx context.Context, bytes int64) error {
	return r.memory.take(ctx, request{by: r, bytes: bytes, brief: true})
}

// BeginAnswer lets a large call have at once what it holds now and a little more, whatever it releases in between.
// By then the agent has acted, and a refusal would lose its work.
func (r *Reservation) BeginAnswer() { r.sent = r.bytes }

// Bytes is what the reservation holds.
func (r *Reservation) Bytes() int64 { return r.bytes }

// ShrinkTo releases what the reservation holds beyond bytes.
func (r *Reservation) ShrinkTo(bytes int64) {
	if bytes >= r.bytes {
		return
	}
	m := r.memory
	m.mu.Lock()
	defer m.mu.Unlock()
	m.add(r, bytes-r.bytes)
	if r.refused {
		r.refused = false
		m.refused--
	}
	m.serveWaiting()
}

// Close releases everything.
func (r *Reservation) Close() { r.ShrinkTo(0) }

// Reassign moves what is held to another holder's account, once more is known of the call.
func (r *Reservation) Reassign(holder Holder) {
	m := r.memory
	m.mu.Lock()
	defer m.mu.Unlock()
	m.held.add(r.holder, -r.bytes)
	m.held.add(holder, r.bytes)
	r.holder = holder
	m.serveWaiting()
}

func (r *Reservation) largeBytes() int64 {
	if r.bytes > smallCall {
		return r.bytes
	}
	return 0
}
