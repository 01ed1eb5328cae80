package ledger

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
)

// commonState is what hosts and agents have in common.
type commonState struct {
	status Status
	key    Key
	user   string
}

func (now commonState) since(before commonState) (changes []string) {
	if now.status != before.status {
		changes = append(changes, fmt.Sprintf("%s -> %s", cmp.Or(before.status, "new"), now.status))
	}
	if now.key != before.key && before.status != "" {
		changes = append(changes, "key -> "+now.key.Thumbprint)
	}
	if now.user != before.user {
		changes = append(changes, "user -> "+now.user)
	}
	return changes
}

// changes puts into words how a host differs from the stored one.
func (h *Host) changes() []string {
	before := cmp.Or(h.stored, &Host{})
	changes := commonState{h.Status, h.Key, h.UserID}.since(commonState{before.Status, before.Key, before.UserID})
	if h.Vouched && !before.Vouched {
		changes = append(changes, "vouched for")
	}
	return changes
}

// changes puts into words how an agent differs from the stored one.
func (a *Agent) changes() []string {
	before := cmp.Or(a.stored, &Agent{})
	changes := commonState{a.Status, a.Key, a.UserID}.since(commonState{before.Status, before.Key, before.UserID})
	if a.stored == nil {
		changes = append(changes, fmt.Sprintf("%s, of %s", a.Mode, a.HostID))
	}
	for _, grant := range a.Grants {
		if !slices.ContainsFunc(before.Grants, func(old Grant) bool { return reflect.DeepEqual(old, grant) }) {
			changes = append(changes, fmt.Sprintf("%s %s", grant.Capability, grant.Status))
		}
	}
	switch {
	case a.Request != nil && (before.Request == nil || a.Request.UserCode != before.Request.UserCode):
		changes = append(changes, "approval requested")
	case a.Request == nil && before.Request != nil:
		changes = append(changes, "request closed")
	}
	return changes
}
