package pipeline

import (
	"sync/atomic"
)

// Latest leads a call that outlives its snapshot to the newest one.
type Latest struct{ pipeline atomic.Pointer[Pipeline] }

// latest returns the newest pipeline. Without a Latest it is the call's own, or nil once that has been let go.
func (s *shared) latest() *Pipeline {
	if s.Latest == nil {
		return s.own.Value()
	}
	return s.Latest.pipeline.Load()
}
