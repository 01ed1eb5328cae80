package inflight

import (
	"errors"
	"sync"
)

// Why a call gets no place.
var (
	ErrNoPlace        = errors.New("all places are taken")
	ErrCallerShare    = errors.New("the caller has its share of the places")
	ErrAgentShare     = errors.New("the agent has its share of the places")
	ErrAgentsShare    = errors.New("calls to agents have their share of the places")
	ErrStrangersShare = errors.New("strangers have their share of the places")
)

// Places bounds the calls that are open at once. The zero value has none taken.
type Places struct {
	mu    sync.Mutex
	taken int64
	held  balances
}

// Take gives holder one of limit places, which Leave frees. Whoever holds none may have the last,
// but forwarded calls leave one place in reserveShare to the requests that the gateway answers itself.
func (p *Places) Take(holder Holder, limit int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	left := int64(limit) - p.taken - 1
	if left < 0 {
		return ErrNoPlace
	}
	for i, of := range holder.accounts() {
		if held := p.held[of]; held > 0 && held+1 > shareFactor*left {
			return [...]error{ErrCallerShare, ErrAgentShare, ErrStrangersShare}[i]
		}
	}
	if holder.Forwarded && left < int64(limit/reserveShare) {
		return ErrAgentsShare
	}
	p.taken++
	p.held.add(holder, 1)
	return nil
}

// Leave frees a place that holder has taken.
func (p *Places) Leave(holder Holder) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.taken--
	p.held.add(holder, -1)
}
