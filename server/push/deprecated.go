package push

import "context"

// Restore puts the callers' own URLs back wherever an agent's answer shows relay URLs.
//
// Deprecated: it shows every caller's URL to whoever gets the answer. Use RestoreFor.
func (r *Relay) Restore(ctx context.Context, answer []byte) ([]byte, error) {
	return r.restore(ctx, "", answer, func(*Hook) bool { return true })
}
