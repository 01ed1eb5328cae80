package inflight

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

const mb = 1 << 20

func budget(megabytes int64) *Memory {
	m := &Memory{}
	m.SetLimit(megabytes*mb, 0)
	return m
}

// try reserves without waiting, and returns nil if there is no room.
func try(m *Memory, holder Holder, bytes int64) *Reservation {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if r := m.Open(holder); r.Reserve(ctx, bytes) == nil {
		return r
	}
	return nil
}

// hog takes a megabyte at a time, for one call each, and returns how many it got.
func hog(m *Memory, holder func(n int) Holder) (n int) {
	for try(m, holder(n), mb) != nil {
		n++
	}
	return n
}

func TestEachAccountLeavesRoom(t *testing.T) {
	for name, c := range map[string]struct {
		holder func(int) Holder
		want   int
	}{
		"a caller":      {func(int) Holder { return Holder{Caller: "ann"} }, 75},
		"an agent":      {func(n int) Holder { return Holder{Caller: strconv.Itoa(n), Agent: "a"} }, 112},
		"all strangers": {func(n int) Holder { return Holder{Caller: strconv.Itoa(n), Stranger: true} }, 112},
	} {
		m := budget(160)
		if got := hog(m, c.holder); got != c.want {
			t.Errorf("%s got %d MB, want %d", name, got, c.want)
		}
		if try(m, Holder{Caller: "bob", Agent: "b"}, 20*mb) == nil {
			t.Errorf("%s left no room", name)
		}
	}
}

func TestSmallCallsPassWhenLargeOnesHaveAll(t *testing.T) {
	m := budget(16)
	hog(m, func(n int) Holder { return Holder{Caller: strconv.Itoa(n)} })
	small := 0
	for try(m, Holder{Caller: "bob"}, smallCall) != nil {
		small++
	}
	if small < 16 || m.Used() > 16*mb {
		t.Errorf("%d small calls passed, and %d bytes are used", small, m.Used())
	}
}

func TestALargeCallGetsASmallAnswerWhenLargeOnesHaveAll(t *testing.T) {
	m := budget(16)
	sent := try(m, Holder{Caller: "ann"}, mb)
	hog(m, func(int) Holder { return Holder{Caller: "ann"} })
	for try(m, Holder{Caller: "ann"}, smallCall+1) != nil {
		continue
	}
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	if sent.Reserve(impatient, smallCall) == nil {
		t.Fatal("the caller's share is not used up")
	}
	sent.BeginAnswer()
	if small, more := sent.Reserve(impatient, smallCall), sent.Reserve(impatient, smallCall); small != nil || more == nil {
		t.Errorf("a small answer got %v, and a larger one %v", small, more)
	}
}

func TestALoneCallFitsAnyBudgetButNotTheCeiling(t *testing.T) {
	m := budget(4)
	try(m, Holder{Caller: "idle stream"}, 1000)
	lone := try(m, Holder{Caller: "ann"}, 100*mb)
	if lone == nil || try(m, Holder{Caller: "bob"}, mb) != nil || try(m, Holder{Caller: "bob"}, 1000) == nil {
		t.Fatal("want the lone call and a small one served, and no second large one")
	}
	m.SetLimit(4*mb, 101*mb)
	if err := lone.Borrow(t.Context(), 2*mb); !errors.Is(err, ErrNeverFit) {
		t.Errorf("past the ceiling: %v", err)
	}
}

func TestACallWaitsBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, ann := budget(16), Holder{Caller: "ann"}
		first, began := try(m, ann, 6*mb), time.Now()
		if err := m.Open(ann).Reserve(t.Context(), 6*mb); !errors.Is(err, ErrNoMemory) || time.Since(began) != MaxWait {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
		time.AfterFunc(time.Second, first.Close)
		if err := m.Open(ann).Reserve(t.Context(), 6*mb); err != nil || m.Used() != 6*mb {
			t.Errorf("%d bytes are used: %v", m.Used(), err)
		}
	})
}

func TestOfCallsThatWaitForEachOtherOneFinishes(t *testing.T) {
	for _, callers := range []int{1, 20} {
		synctest.Test(t, func(t *testing.T) {
			m, began := budget(64), time.Now()
			var all sync.WaitGroup
			var finished atomic.Int32
			for n := range 20 {
				all.Go(func() {
					r := m.Open(Holder{Caller: strconv.Itoa(n % callers)})
					defer r.Close()
					for range 25 {
						if time.Sleep(time.Millisecond); r.Reserve(t.Context(), mb) != nil {
							return
						}
					}
					finished.Add(1)
				})
			}
			if all.Wait(); finished.Load() == 0 || time.Since(began) >= MaxWait || m.Used() != 0 || len(m.held) != 0 {
				t.Errorf("%d callers: %d finished in %v, and %d bytes are left", callers, finished.Load(), time.Since(began), m.Used())
			}
		})
	}
}

func TestAnUnrelatedLargeCallDoesNotKeepADeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, began := budget(64), time.Now()
		try(m, Holder{Caller: "open stream"}, mb)
		var all sync.WaitGroup
		var early, refused atomic.Int32
		parts := make([]*Reservation, 10) // all are held before any call asks for more
		for n := range parts {
			parts[n] = try(m, Holder{Caller: strconv.Itoa(n)}, 4*mb)
		}
		for _, r := range parts {
			all.Go(func() {
				defer r.Close()
				if r.Reserve(t.Context(), 15*mb) != nil {
					refused.Add(1)
				} else if time.Since(began) < MaxWait {
					early.Add(1)
				}
				time.Sleep(time.Millisecond)
			})
		}
		if all.Wait(); early.Load() < 7 || early.Load()+refused.Load() != 10 || m.refused != 0 {
			t.Errorf("%d were served in time, and %d refused", early.Load(), refused.Load())
		}
	})
}

func TestABodyIsReadIntoWhatIsReserved(t *testing.T) {
	for _, size := range []int64{0, 1, firstChunk, smallCall, 3*mb + 1} {
		want := bytes.Repeat([]byte("abc"), int(size))[:size]
		for _, length := range []int64{size, -1} {
			r := budget(16).Open(Holder{})
			got, _, err := r.ReadAll(t.Context(), Body{iotest.DataErrReader(bytes.NewReader(want)), length, size, 2})
			if err != nil || !bytes.Equal(got, want) || r.Bytes() < 2*size || r.Bytes() > 2*(size+firstChunk) {
				t.Errorf("%d bytes announced as %d: read %d, reserved %d: %v", size, length, len(got), r.Bytes(), err)
			}
			if _, _, err := r.ReadAll(t.Context(), Body{bytes.NewReader(want), length, size - 1, 1}); size > 0 && !errors.Is(err, ErrTooLarge) {
				t.Errorf("%d bytes announced as %d, past the limit: %v", size, length, err)
			}
		}
	}
}

func TestAnnouncingABodyReservesLittle(t *testing.T) {
	r := budget(16).Open(Holder{})
	_, partial, err := r.ReadAll(t.Context(), Body{strings.NewReader("start"), 10 * mb, 10 * mb, 2})
	if !errors.Is(err, io.ErrUnexpectedEOF) || string(bytes.Join(partial, nil)) != "start" || r.Bytes() > smallCall {
		t.Errorf("read %q, reserved %d: %v", partial, r.Bytes(), err)
	}
}

func TestNoAccountTakesAllPlaces(t *testing.T) {
	for want, holder := range map[error]func(int) Holder{
		ErrCallerShare:    func(int) Holder { return Holder{Caller: "ann"} },
		ErrAgentShare:     func(n int) Holder { return Holder{Caller: strconv.Itoa(n), Agent: "a"} },
		ErrStrangersShare: func(n int) Holder { return Holder{Caller: strconv.Itoa(n), Stranger: true} },
	} {
		var places Places
		taken := 0
		for places.Take(holder(taken), 100) == nil {
			taken++
		}
		if err := places.Take(holder(taken), 100); taken != 75 || !errors.Is(err, want) || places.Take(Holder{Caller: "bob"}, 100) != nil {
			t.Errorf("%d places, then %v; want 75, then %v, and one for another", taken, err, want)
		}
	}
}
