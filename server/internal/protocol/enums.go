package protocol

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

const (
	rolePrefix  = "ROLE_"
	statePrefix = "TASK_STATE_"
	unspecified = "UNSPECIFIED"
)

// roles and states are in the order of their numbers in the proto, which JSON may hold in the place of a name.
func roles() []Role { return []Role{"", RoleUser, RoleAgent} }

func states() []State {
	return []State{"", "submitted", "working", "completed", "failed", "canceled", "input-required", "rejected", "auth-required"}
}

// endsStream reports whether an agent sends no more events after this state. One that waits for a sign-in may go on.
func (s State) endsStream() bool {
	return s != "" && s != "submitted" && s != "working" && s != "auth-required"
}

func (d *decoder) role(v *jsontree.Value) Role { return readEnum(d, v, rolePrefix, roles()) }

func (d *decoder) state(v *jsontree.Value) State { return readEnum(d, v, statePrefix, states()) }

func readEnum[T ~string](d *decoder, v *jsontree.Value, prefix string, values []T) T {
	if v == nil {
		return ""
	}
	written := scalarText(v)
	if number, err := strconv.Atoi(written); err == nil && number >= 0 && number < len(values) {
		return values[number]
	}
	name := strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(written, prefix), "_", "-"))
	switch name {
	case "unknown", "unspecified":
		return ""
	case "cancelled":
		name = "canceled"
	}
	if !slices.Contains(values, T(name)) {
		d.Fail("%s is %q, which A2A does not define", v.Label(), jsontree.Clip(written))
		return ""
	}
	return T(name)
}

func (s style) role(role Role) string {
	if s.tagged || role == "" {
		return string(role)
	}
	return rolePrefix + strings.ToUpper(string(role))
}

func (s style) state(state State) string {
	switch {
	case s.tagged && state == "":
		return "unknown"
	case s.tagged:
		return string(state)
	case state == "":
		return statePrefix + unspecified
	case state == "canceled":
		return statePrefix + s.canceled
	default:
		return statePrefix + strings.ToUpper(strings.ReplaceAll(string(state), "-", "_"))
	}
}
