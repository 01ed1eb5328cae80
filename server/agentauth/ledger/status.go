package ledger

// Status is the state of a host, an agent or a grant.
type Status string

// The states. Only a grant is denied, and only an agent expires or is claimed.
const (
	Pending  Status = "pending"
	Active   Status = "active"
	Expired  Status = "expired"
	Denied   Status = "denied"
	Rejected Status = "rejected"
	Revoked  Status = "revoked"
	Claimed  Status = "claimed"
)

// Final reports whether the state is never left.
func (s Status) Final() bool { return s == Rejected || s == Revoked || s == Claimed }
