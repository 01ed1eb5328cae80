package mcp

import (
	"crypto/rand"
	"encoding/hex"
	"slices"
	"sync"
	"time"

	sdk "github.com/modelcontextprotocol/go-sdk/mcp"
)

const (
	// maxSessions may be open that began with the token, and as many that did not.
	maxSessions = 128
	sessionIdle = 30 * time.Minute
)

func newSessionID() string {
	var id [16]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

// sessions caps the open sessions. Clients cannot end theirs, so a new one displaces the
// longest unused and is never refused. Anonymous ones displace only each other.
type sessions struct {
	mu                   sync.Mutex
	anonymous, withToken []*sdk.ServerSession // the longest unused first
}

func (s *sessions) use(session *sdk.ServerSession, opens, hasToken bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, pool := range []*[]*sdk.ServerSession{&s.anonymous, &s.withToken} {
		if i := slices.Index(*pool, session); i >= 0 {
			*pool = append(slices.Delete(*pool, i, i+1), session)
			return
		}
	}
	if !opens {
		return
	}
	pool := &s.anonymous
	if hasToken {
		pool = &s.withToken
	}
	if *pool = append(*pool, session); len(*pool) > maxSessions {
		oldest := (*pool)[0]
		*pool = slices.Delete(*pool, 0, 1)
		go func() { _ = oldest.Close() }() // which waits for its calls
	}
}
