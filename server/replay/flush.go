package replay

import "context"

// Flush forgets every nonce, and returns how many there were.
func (s *Store) Flush(ctx context.Context) (int, error) {
	if s.shared != nil {
		return s.shared.forgetAll(ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	flushed := s.total
	s.shards, s.total, s.byCaller = [shardCount]shard{}, 0, map[callerID]int32{}
	return flushed, nil
}
