package limits

import "sync"

// Slots counts concurrent use per key. It holds no limit itself, so one Slots serves
// across reloads, and it keeps only the keys in use. The zero value works.
type Slots struct {
	mu    sync.Mutex
	inUse map[string]int
}

// Acquire takes one of key's slots, unless limit of them are taken; a limit of 0 is
// off. Release is never nil, and gives back at most what this call took.
func (s *Slots) Acquire(key string, limit int) (release func(), ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if limit > 0 && s.inUse[key] >= limit {
		return func() {}, false
	}
	if s.inUse == nil {
		s.inUse = map[string]int{}
	}
	s.inUse[key]++
	return sync.OnceFunc(func() { s.release(key) }), true
}

// InUse counts the slots of key that are taken.
func (s *Slots) InUse(key string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.inUse[key]
}

func (s *Slots) release(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inUse[key]--; s.inUse[key] == 0 {
		delete(s.inUse, key)
	}
}
