package ledger

// Settle is the former name of Resolve.
//
// Deprecated: use Resolve.
func (tx *Tx) Settle(code string, verdict Verdict) (*Agent, error) {
	return tx.Resolve(code, verdict)
}
